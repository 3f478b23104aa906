package wgconf

import (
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
