package tunnel

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"

	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// claimKey keeps a second tunnel of this network namespace from using the key. The peer would
// send to whichever spoke last, and that one would reset the other's connections. The claim
// is an abstract Unix socket, which goes with its process. Its name does not give the key away.
func claimKey(private wgconf.Key) (io.Closer, error) {
	sum := sha256.Sum256(append([]byte("uto-stack's claim to "), private[:]...))
	claim, err := net.ListenPacket("unixgram", fmt.Sprintf("@uto-stack/tunnel/%x", sum[:16]))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, errors.New("another uto-stack on this host uses the same key, and the two would end each other's connections: " +
			"only one user's connect and run can share a file, so end the other, or make a second file with 'uto-stack wireguard add NAME'")
	}
	return claim, err
}
