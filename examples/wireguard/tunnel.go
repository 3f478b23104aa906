package main

import (
	"encoding/base64"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"os"
	"strings"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun/netstack"
)

type keys struct{ private, peer []byte }

func readKeys(privateFile, peer string) (keys, error) {
	text, err := os.ReadFile(privateFile)
	if err != nil {
		return keys{}, err
	}
	k := keys{decodeKey(string(text)), decodeKey(peer)}
	if len(k.private) != device.NoisePrivateKeySize {
		return keys{}, fmt.Errorf("%s holds no key: make one with wg genkey", privateFile)
	}
	if len(k.peer) != device.NoisePublicKeySize {
		return keys{}, errors.New("-peer is no key: give what wg pubkey prints")
	}
	return k, nil
}

// decodeKey returns nil unless text is base64.
func decodeKey(text string) []byte {
	key, err := base64.StdEncoding.DecodeString(strings.TrimSpace(text))
	if err != nil {
		return nil
	}
	return key
}

// openTunnel starts a WireGuard device that lasts as long as the process. Its
// gVisor stack is wireguard-go's own, and out of this program's reach.
func openTunnel(addr netip.Addr, config string) (*netstack.Net, error) {
	tun, network, err := netstack.CreateNetTUN([]netip.Addr{addr}, nil, device.DefaultMTU)
	if err != nil {
		return nil, err
	}
	// The default logger would write into the download, on standard output.
	logger := &device.Logger{Verbosef: device.DiscardLogf, Errorf: log.Printf}
	wg := device.NewDevice(tun, conn.NewDefaultBind(), logger)
	if err := wg.IpcSet(config); err != nil {
		return nil, err
	}
	return network, wg.Up()
}
