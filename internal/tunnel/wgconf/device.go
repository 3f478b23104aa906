package wgconf

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"
)

// defaultPort is WireGuard's port by custom.
const defaultPort = 51820

// Device is a host that will connect to a gateway.
type Device struct {
	// Name is what [ParseName] returned. The device's file is Name.conf in Dir.
	Name, Dir string
	// Endpoint is where the device finds the gateway.
	Endpoint Endpoint
	// TCPPort, unless zero, is where the device finds the gateway by TCP.
	TCPPort uint16
}

// Path returns the path of the device's file.
func (d Device) Path() string { return filepath.Join(d.Dir, d.Name+".conf") }

// deviceName must suit a network interface, which wg-quick names after the file.
var deviceName = regexp.MustCompile(`^\w[\w.+-]{0,14}$`)

// ParseName returns a device's name, without any ".conf".
func ParseName(text string) (string, error) {
	name := strings.TrimSuffix(text, ".conf")
	switch {
	case !deviceName.MatchString(name):
		return "", errors.New("wg-quick would refuse it: give 1 to 15 of A-Z, a-z, 0-9 and _.+-, starting with a letter or digit")
	case strings.EqualFold(name+".conf", GatewayFile):
		return "", errors.New("that is the gateway's name: give another, such as phone")
	}
	return name, nil
}

// enrol gives a device fresh keys and free addresses. It returns the device's
// file, and the section to append to the gateway's.
func (d Device) enrol(gateway *File) (file, peer string, err error) {
	addrs, dns, err := gateway.allocate()
	if err != nil {
		return "", "", err
	}
	var own, allowed []string
	for _, a := range addrs {
		own = append(own, a.String())
		allowed = append(allowed, netip.PrefixFrom(a.Addr(), a.Addr().BitLen()).String())
	}
	private, preshared := NewPrivateKey(), RandomKey()
	file = fmt.Sprintf(`[Interface]
PrivateKey = %s
Address = %s
# The gateway answers DNS queries at its address inside the tunnel.
DNS = %v
%s
%s
[Peer]
# gateway
PublicKey = %s
PresharedKey = %s
Endpoint = %v
%sAllowedIPs = 0.0.0.0/0, ::/0
# This keeps a NAT's mapping open, so that the gateway can send at any time.
PersistentKeepalive = 25
`, private.base64(), strings.Join(own, ", "), dns, mtuLines(cmp.Or(gateway.MTU, minMTU6)), settingsLine(RoamingSettings, 0),
		gateway.PrivateKey.Public().base64(), preshared.base64(), d.Endpoint, settingsLine("", d.TCPPort))
	peer = fmt.Sprintf(`
[Peer]
# %s
PublicKey = %s
PresharedKey = %s
AllowedIPs = %s
`, d.Name, private.Public().base64(), preshared.base64(), strings.Join(allowed, ", "))
	return file, peer, nil
}

func mtuLines(mtu int) string {
	if mtu != minMTU6 {
		return fmt.Sprint("MTU = ", mtu)
	}
	return `# 1280 is the least that IPv6 allows. With the tunnel's headers, 80 bytes over
# IPv6, a packet still fits mobile networks, whose MTU is often below 1500.
MTU = 1280`
}
