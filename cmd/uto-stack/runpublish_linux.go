package main

import (
	"errors"
	"net"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/sandbox"
	"github.com/uto-stack/uto-stack/internal/serve"
)

// parsePublished reads [HOST:]PORT[=PORT]. Without the second port, the sandbox's is the host's.
func parsePublished(text string) (sandbox.Published, error) {
	host, inside, hasInside := strings.Cut(text, "=")
	address, hostErr := serve.ParseListen(host)
	if !hasInside {
		_, inside, _ = net.SplitHostPort(address)
	}
	port, err := strconv.ParseUint(inside, 10, 16)
	if hostErr != nil || err != nil || port == 0 {
		return sandbox.Published{}, errors.New("write [HOST:]PORT[=PORT], such as 8080, or 9090=8080 for the sandbox's port 8080")
	}
	return sandbox.Published{Address: address, Port: uint16(port)}, nil
}
