package roam

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/netip"
	"os"
	"strconv"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
)

const (
	tunnelMTU  = 1420
	tunnelPort = 51820
	// These number the ends of a tunnel. Further peers follow the laptop.
	gatewayEnd, laptopEnd = 1, 2
)

func innerAddress(end int) netip.Addr { return netip.AddrFrom4([4]byte{10, 77, 0, byte(end)}) }

// writeKeys gives the gateway and each peer two files that say the same:
// N.conf for uto-stack, and N.uapi in wireguard-go's own format.
func (s *site) writeKeys(peers int) {
	keys := make([]*ecdh.PrivateKey, laptopEnd+peers)
	for end := range keys {
		key, err := ecdh.X25519().GenerateKey(rand.Reader)
		rig.Check(s.t, err)
		keys[end] = key
	}
	for end := gatewayEnd; end < len(keys); end++ {
		var conf, uapi []byte
		set := func(confName, uapiName string, value any) {
			conf, uapi = fmt.Appendf(conf, "%s = %v\n", confName, value), fmt.Appendf(uapi, "%s=%v\n", uapiName, value)
		}
		section := func(confStart, uapiName string, key []byte) {
			conf = fmt.Appendf(conf, "%s = %s\n", confStart, base64.StdEncoding.EncodeToString(key))
			uapi = fmt.Appendf(uapi, "%s=%x\n", uapiName, key)
		}
		peer := func(end int, allowed string) {
			section("[Peer]\nPublicKey", "public_key", keys[end].PublicKey().Bytes())
			set("AllowedIPs", "allowed_ip", allowed)
		}
		section("[Interface]\nPrivateKey", "private_key", keys[end].Bytes())
		conf = fmt.Appendf(conf, "Address = %s/24\nMTU = %d\n", innerAddress(end), tunnelMTU)
		var tcpLine string
		if s.tcpPort != 0 {
			tcpLine = fmt.Sprintf("# uto-stack-settings: tcp-port=%d\n", s.tcpPort)
		}
		if end == gatewayEnd {
			conf = append(conf, tcpLine...)
			set("ListenPort", "listen_port", tunnelPort)
			for other := laptopEnd; other < len(keys); other++ {
				peer(other, innerAddress(other).String()+"/32")
			}
		} else {
			peer(gatewayEnd, "0.0.0.0/0")
			set("Endpoint", "endpoint", fmt.Sprint(endpointIP, ":", tunnelPort))
			conf = append(conf, tcpLine...)
		}
		rig.Check(s.t, os.WriteFile(s.conf(end), conf, 0o600))
		rig.Check(s.t, os.WriteFile(uapiFile(s.dir, end), uapi, 0o600))
	}
}

func (s *site) conf(end int) string { return s.file(strconv.Itoa(end) + ".conf") }

func uapiFile(dir string, end int) string { return fmt.Sprintf("%s/%d.uapi", dir, end) }
