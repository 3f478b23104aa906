package wgconf

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestNewAndAddWriteTheSettingsAndTheTCPPort(t *testing.T) {
	dir := t.TempDir()
	must.Succeed(t, New(Device{Name: "laptop", Dir: dir, Endpoint: must.Get(ParseEndpoint("gateway.example")), TCPPort: 443}))
	must.Succeed(t, Add(filepath.Join(dir, GatewayFile), Device{Name: "phone", Dir: dir}))
	for _, name := range []string{"gateway", "laptop", "phone"} {
		for form, text := range savedForms(must.ReadFile(t, dir, name+".conf")) {
			f, ports := must.Get(parse("f", []byte(text))), [2]uint16{0, 443}
			if name == "gateway" {
				ports = [2]uint16{443, 0}
			}
			if !slices.Equal(f.Settings, []string{"uto=1d", "lmdr"}) || [2]uint16{f.TCPPort, f.Peers[0].TCPPort} != ports {
				t.Errorf("%s, %s: got %+v", name, form, f)
			}
		}
	}
}

func TestBadSettingsNameTheirLineAndNoKey(t *testing.T) {
	const head = "[Interface]\nPrivateKey = " + alicePrivate + "\nAddress = 10.0.0.2/24\n"
	for line, want := range map[string]string{
		"lmrd": `f:4: "lmrd" is no setting`, "uto=soon": "f:4:", "tcp-port=0": "from 1 to 65535", "avoid-link=[": "a pattern",
		"uto=" + shared: "a key stands", "\n[Peer]\n# uto-stack-settings: lmdr": "f:6: a peer's only setting",
		strings.Repeat("lmdr,", 1<<16): "above the limit",
	} {
		_, err := parse("f", []byte(head+"# uto-stack-settings: "+line+"\n"))
		must.FailWith(t, err, want)
	}
}

// Users have files like the samples, which that release wrote: never change them. Their keys were never used.
func TestFilesOfAnEarlierReleaseKeepTheirMeaning(t *testing.T) {
	gateway, laptop := must.Get(Read("testdata/aaa7c8b/gateway.conf")), must.Get(Read("testdata/aaa7c8b/laptop.conf"))
	got := fmt.Sprint(gateway.Addrs, gateway.ListenPort, gateway.Settings, gateway.TCPPort, laptop.Addrs, laptop.DNS, laptop.MTU, laptop.Settings, laptop.Peers[0].Endpoint, laptop.Peers[0].TCPPort)
	const want = "[10.193.233.1/24 fdde:d563:10b4::1/64] 51820 [] 0 [10.193.233.2/24 fdde:d563:10b4::2/64] [10.193.233.1] 1280 []gateway.example:518200"
	if got != want || laptop.Peers[0].PublicKey != gateway.PrivateKey.Public() || gateway.Peers[0].PresharedKey != laptop.Peers[0].PresharedKey {
		t.Errorf("got %s", got)
	}
	dir := t.TempDir()
	must.WriteFile(t, dir, GatewayFile, must.ReadFile(t, "testdata/aaa7c8b/gateway.conf"))
	must.Succeed(t, Add(filepath.Join(dir, GatewayFile), Device{Name: "phone", Dir: dir}))
	if phone := must.Get(Read(filepath.Join(dir, "phone.conf"))); phone.Peers[0].Endpoint != "gateway.example:51820" || must.Get(Read(filepath.Join(dir, GatewayFile))).Settings != nil {
		t.Errorf("after an addition, the phone has %+v", phone)
	}
}
