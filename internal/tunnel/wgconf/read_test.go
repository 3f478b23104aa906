package wgconf

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// The keys of RFC 7748, section 6.1.
const (
	alicePrivate = "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo="
	alicePublic  = "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo="
	bobPublic    = "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08="
	shared       = "Sl2dW6TOLeFyjjv0gDUPJeB+IclH0Z4zdvCbPB4WF0I="
)

const (
	interfaceText = "[Interface]\nPrivateKey = " + alicePrivate + "\nAddress = 10.0.0.2/24\n"
	peerText      = "[Peer]\nPublicKey = " + bobPublic + "\n"
)

const sample = `# Zürich
[Interface] # this end
PrivateKey = ` + alicePrivate + ` # secret
Address = 10.0.0.2/24,fd00::2/64
address=10.0.1.2 fd01::2
DNS = 10.0.0.1, corp.example, ~routed.example, ~.
Table = auto
SaveConfig = False
	dns	=	fd00::1
MTU = 1380
LISTENPORT = 51820
FwMark = 0xCA6C

[peer]
PublicKey = ` + bobPublic + `
PresharedKey = ` + shared + `
AllowedIPs = 10.0.0.7/24, ::/0,
AllowedIPs = 192.0.2.1 / 32
Endpoint = gateway.example:51820
PersistentKeepalive = 25

[Peer]
PublicKey = ` + shared + `
AllowedIPs =
Endpoint = [fe80::1%eth0]:7
PersistentKeepalive = Off
`

func key(text string) Key { return Key(must.Get(base64.StdEncoding.DecodeString(text))) }

func prefixes(list string) (all []netip.Prefix) {
	for text := range strings.FieldsSeq(list) {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

// savedForms are a text as various editors save it.
func savedForms(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return must.Get(unicode.UTF16(order, bom).NewEncoder().String(crlf))
	}
	return map[string]string{
		"plain": text, "CRLF": crlf, "BOM": "\ufeff" + text,
		"CR":            strings.ReplaceAll(text, "\n", "\r"),
		"no last end":   strings.TrimSuffix(text, "\n"),
		"Latin-1":       strings.ReplaceAll(text, "ü", "\xfc"),
		"web page":      strings.ReplaceAll(text, " = ", "\u200b\u00a0=\u00a0"),
		"UTF-16LE, BOM": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16LE": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, BOM": utf16(unicode.BigEndian, unicode.UseBOM), "UTF-16BE": utf16(unicode.BigEndian, unicode.IgnoreBOM),
	}
}

func TestEverySettingIsReadHoweverTheFileWasSaved(t *testing.T) {
	want := &File{
		PrivateKey: key(alicePrivate), ListenPort: 51820, FwMark: 51820, MTU: 1380,
		Addrs:  prefixes("10.0.0.2/24 fd00::2/64 10.0.1.2/32 fd01::2/128"),
		DNS:    []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fd00::1")},
		Search: []string{"corp.example"},
		Peers: []Peer{
			{key(bobPublic), key(shared), prefixes("10.0.0.0/24 ::/0 192.0.2.1/32"), "gateway.example:51820", 0, 25, nil},
			{PublicKey: key(shared), Endpoint: "[fe80::1%eth0]:7"},
		},
	}
	for form, text := range savedForms(sample) {
		if got, err := parse("f", []byte(text)); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", form, got, err)
		}
	}
}

func TestMistakesGetLineCauseAndFix(t *testing.T) {
	const both = interfaceText + peerText
	for _, c := range []struct{ text, want string }{
		{"", "1: the file has no [Interface]"},
		{"\x7fELF\x00\x00", "1: this is not text"},
		{"MTU = 1400", "1: MTU is outside its section"},
		{"\n[Interface]\nAddress = 10.0.0.2", "2: [Interface] has no PrivateKey"},
		{"[Interface]\nPrivateKey = " + alicePrivate, "1: [Interface] has no Address"},
		{"[Interface]\nPrivateKey = " + alicePrivate[:43], "2: PrivateKey is not a key"},
		{interfaceText + "[Peers]", "4: unknown section"},
		{interfaceText + "Addr = 10.0.0.3", "4: unknown setting"},
		{interfaceText + "MTU 1400", "4: this is not a setting"},
		{interfaceText + shared, "4: a key stands where a name should"},
		{interfaceText + "PublicKey = " + bobPublic, "4: PublicKey is outside its section"},
		{interfaceText + "Address = 10.0.0.3, 10.0.0.256", "4: Address item 2 is not an IP address"},
		{interfaceText + "Address = 10.0.0.3/33", "4: Address has a bad prefix length"},
		{interfaceText + "Address = 0.0.0.0/0", "4: Address cannot be a host's"},
		{interfaceText + "Address = 127.0.0.2", "4: Address cannot be a host's"},
		{interfaceText + "DNS = 10.0.0.256", "4: DNS is neither"},
		{interfaceText + "MTU = 575", "4: MTU is not a number from 576 to 65455"},
		{interfaceText + "MTU = 65456", "4: MTU is not a number from 576 to 65455"},
		{interfaceText + "MTU = 1279\nAddress = fd00::2", "4: MTU is below 1280"},
		{interfaceText + "ListenPort = 65536", "4: ListenPort is not a port"},
		{interfaceText + "FwMark = 0x100000000", "4: FwMark is not"},
		{interfaceText + "[Peer]", "4: [Peer] has no PublicKey"},
		{interfaceText + "[Peer]\nPublicKey = " + alicePublic, "5: PublicKey is this end's own"},
		{interfaceText + "[Peer]\nPublicKey = " + alicePrivate, "5: PublicKey is this end's own"},
		{both + peerText, "7: PublicKey is the same as on line 5"},
		{both + "PublicKey = " + shared, "6: PublicKey is already set on line 5"},
		{both + "PersistentKeepalive = 25s", "6: PersistentKeepalive is not"},
		{both + "Endpoint = gateway.example", "6: Endpoint has no port"},
		{both + "Endpoint = [2001:db8::1]", "6: Endpoint has no port"},
		{both + "Endpoint = gateway.example:0", "6: Endpoint has a bad port"},
		{both + "Endpoint = udp://gateway.example:1", "6: Endpoint is not a host"},
		{both + "Endpoint = " + alicePrivate[:43] + ":1", "6: Endpoint is not a host"},
	} {
		_, err := parse("f", []byte(c.text))
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "f:"+c.want) || strings.Count(got, ": ") != 2 {
			t.Errorf("got %q; want f:%s, and a fix", got, c.want)
		}
	}
}

func TestLinesWithNoEffectGetWarnings(t *testing.T) {
	f := must.Get(parse("f", []byte(interfaceText+
		"PreUp = a\nPostUp = b\nPreDown = c\npostdown = d\nTable = off\nSaveConfig = true\nMTU = 1300\nMTU = 576\n"+
		peerText+"AllowedIPs = 10.1.0.1/16, 10.2.0.0/16\n[Peer]\nPublicKey = "+shared+"\nAllowedIPs = 10.1.0.0/16")))
	want := []string{"4: PreUp", "5: PostUp", "6: PreDown", "7: PostDown", "8: Table", "9: SaveConfig", "10: MTU", "12: this peer loses 10.1.0.0/16 to the peer on line 15"}
	if len(f.Warnings) != len(want) {
		t.Fatalf("warnings: %q", f.Warnings)
	}
	for i, warning := range f.Warnings {
		if !strings.HasPrefix(warning, "f:"+want[i]) {
			t.Errorf("got %q, want %q", warning, want[i])
		}
	}
	if got := fmt.Sprint(f.MTU, f.Peers[0].AllowedIPs, f.Peers[1].AllowedIPs); got != "576 [10.2.0.0/16] [10.1.0.0/16]" {
		t.Errorf("the last line did not win: %s", got)
	}
}

func TestLinesThatDifferFromWgQuickGetAWarning(t *testing.T) {
	for more, want := range map[string]string{
		"Address = 10.0.0.2/32": "4: Address repeats",
		"DNS = 127.0.0.53":      "4: DNS names a server on loopback",
		"DNS = corp.example":    "4: DNS has search domains but no server",
		"Table = 1234":          "4: Table is ignored",
		"[Peer]\nPublicKey = " + alicePublic + "\nAllowedIPs = 10.0.0.2": "4: this peer is ignored",
	} {
		f := must.Get(parse("f", []byte(interfaceText+more+"\n"+peerText)))
		if len(f.Warnings) != 1 || !strings.HasPrefix(f.Warnings[0], "f:"+want) || len(f.Addrs) != 1 || len(f.Peers) != 1 {
			t.Errorf("%q: got %+v, want one address, one peer and %q", more, f, want)
		}
	}
}

func TestFileThatOthersCanReadGetsAWarning(t *testing.T) {
	path := filepath.Join(t.TempDir(), "wg.conf")
	must.Do(os.WriteFile(path, []byte(sample), 0o600))
	for mode, want := range map[os.FileMode]int{0o600: 0, 0o640: 0, 0o644: 1} {
		must.Do(os.Chmod(path, mode))
		if got := must.Get(Read(path)).Warnings; len(got) != want {
			t.Errorf("mode %o: %q", mode, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	fuzz.Run(f, func(t *testing.T, text []byte) {
		file, err := parse("f", text)
		messages := []string{fmt.Sprint(err)}
		if err == nil {
			messages = file.Warnings
			owned := map[netip.Prefix]bool{}
			for _, peer := range file.Peers {
				for _, prefix := range peer.AllowedIPs {
					if owned[prefix] || prefix != prefix.Masked() {
						t.Errorf("%v is listed twice, or has host bits", prefix)
					}
					owned[prefix] = true
				}
				if _, _, err := net.SplitHostPort(cmp.Or(peer.Endpoint, ":1")); err != nil || strings.ContainsFunc(peer.Endpoint, isUnprintable) {
					t.Errorf("the endpoint is %q", peer.Endpoint)
				}
			}
			if search := strings.Join(file.Search, ""); strings.ContainsFunc(search, isUnprintable) {
				t.Errorf("%q would break a line of resolv.conf", file.Search)
			}
		}
		for _, message := range messages {
			if !strings.HasPrefix(message, "f:") || strings.Contains(message, "\n") || strings.Contains(message, alicePrivate[:8]) || strings.Contains(message, shared[:8]) {
				t.Errorf("got %q, want one line with the file's name and no key", message)
			}
		}
	}, []byte(sample), []byte(interfaceText+"PostUp = a\n"+peerText), []byte(savedForms(sample)["UTF-16LE"]))
}

func isUnprintable(r rune) bool { return r <= ' ' || r > '~' }
