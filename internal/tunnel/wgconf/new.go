package wgconf

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
)

// GatewayFile is the name that [New] gives the gateway's file.
const GatewayFile = "gateway.conf"

// endpointComment starts the line in which [New] leaves the endpoint for [Add].
// Users' files hold it, so it must not change.
const endpointComment = "# Devices connect to:"

// New writes the files of a gateway and of its first device, both in the
// device's directory. It overwrites nothing, and leaves nothing if it fails.
func New(d Device) error {
	d.Endpoint.port = cmp.Or(d.Endpoint.port, defaultPort)
	gateway := &File{PrivateKey: NewPrivateKey(), Addrs: newSubnets()}
	file, peer, err := d.enrol(gateway)
	if err != nil {
		return err
	}
	text := fmt.Sprintf(`# 'uto-stack wireguard add NAME' adds a device, and reads the next line.
%s %v

[Interface]
PrivateKey = %s
Address = %v, %v
ListenPort = %d
%s
%s%s`, endpointComment, d.Endpoint, gateway.PrivateKey.base64(), gateway.Addrs[0], gateway.Addrs[1], d.Endpoint.port, mtuLines(minMTU6),
		settingsLine(RoamingSettings, d.TCPPort), peer)

	var made creations
	err = made.file(filepath.Join(d.Dir, GatewayFile), text)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w, or add a device with 'uto-stack wireguard add NAME'", err)
	}
	if err == nil {
		err = made.file(d.Path(), file)
	}
	if err != nil {
		made.remove()
	}
	return err
}
