package wgconf

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func laptop(dir, endpoint string) Device {
	return Device{Name: "laptop", Dir: dir, Endpoint: must.Get(ParseEndpoint(endpoint))}
}

// checkPair fails unless a device's file and a peer of the gateway describe the same tunnel.
func checkPair(t *testing.T, gateway *File, path, endpoint string) {
	t.Helper()
	device := must.Get(Read(path))
	i := slices.IndexFunc(gateway.Peers, func(p Peer) bool { return p.PublicKey == device.PrivateKey.Public() })
	if i < 0 {
		t.Fatalf("%s is not among the gateway's peers", path)
	}
	near, far := gateway.Peers[i], device.Peers[0]
	if far.PublicKey != gateway.PrivateKey.Public() || far.PresharedKey != near.PresharedKey || far.PresharedKey == (Key{}) {
		t.Errorf("%s: the keys do not match", path)
	}
	got := fmt.Sprintln(far.Endpoint, far.AllowedIPs, far.PersistentKeepalive, device.DNS, device.MTU, near.AllowedIPs, device.Warnings)
	want := fmt.Sprintf("%s [0.0.0.0/0 ::/0] 25 [%v] %d [%v/32 %v/128] []\n",
		endpoint, gateway.Addrs[0].Addr(), gateway.MTU, device.Addrs[0].Addr(), device.Addrs[1].Addr())
	if got != want {
		t.Errorf("%s: got %swant %s", path, got, want)
	}
}

func TestNewWritesTwoPrivateFilesThatMatch(t *testing.T) {
	keys := map[Key]bool{}
	for given, endpoint := range map[string]string{
		"gateway.example": "gateway.example:51820", "192.0.2.1:443": "192.0.2.1:443",
		"2001:db8::1:53": "[2001:db8::1:53]:51820", "[2001:db8::1]": "[2001:db8::1]:51820", "[2001:db8::1]:53": "[2001:db8::1]:53",
	} {
		d := laptop(filepath.Join(t.TempDir(), "a", "b"), given)
		must.Succeed(t, New(d))
		path := filepath.Join(d.Dir, GatewayFile)
		gateway := must.Get(Read(path))
		checkPair(t, gateway, d.Path(), endpoint)
		if !strings.HasSuffix(endpoint, fmt.Sprint(":", gateway.ListenPort)) || gateway.MTU != 1280 || keys[gateway.PrivateKey] ||
			!gateway.Addrs[0].Addr().IsPrivate() || !gateway.Addrs[1].Addr().IsPrivate() {
			t.Errorf("%s: the gateway is %+v", given, gateway)
		}
		keys[gateway.PrivateKey] = true
		for _, path := range []string{path, d.Path()} {
			if mode := must.Get(os.Stat(path)).Mode(); mode != 0o600 {
				t.Errorf("%s has mode %v", path, mode)
			}
		}
	}
}

func TestNewOverwritesNothingAndLeavesNothing(t *testing.T) {
	for _, name := range []string{GatewayFile, "laptop.conf"} {
		for _, obstacle := range []func(path string) error{
			func(path string) error { return os.WriteFile(path, nil, 0o600) },
			func(path string) error { return os.Symlink("elsewhere", path) },
		} {
			dir := t.TempDir()
			must.Do(obstacle(filepath.Join(dir, name)))
			must.FailWith(t, New(laptop(dir, "gateway.example")), name+": file already exists")
			if left := must.Get(os.ReadDir(dir)); len(left) != 1 || left[0].Name() != name {
				t.Errorf("left %v", left)
			}
		}
	}
	dir := t.TempDir()
	d := laptop(filepath.Join(dir, "a", "b"), "gateway.example")
	d.Name = strings.Repeat("n", 300)
	must.FailWith(t, New(d), "nothing was written")
	if left := must.Get(os.ReadDir(dir)); len(left) != 0 {
		t.Errorf("a failed write left %v", left)
	}
}

func TestAddsAtOnceAllGetTheirOwnAddresses(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, GatewayFile)
	must.Succeed(t, New(laptop(dir, "gateway.example:443")))
	devices := make([]Device, 12)
	var adds sync.WaitGroup
	for i := range devices {
		devices[i] = Device{Name: fmt.Sprint("phone", i), Dir: dir}
		adds.Go(func() {
			if err := Add(path, devices[i]); err != nil {
				t.Error(err)
			}
		})
	}
	adds.Wait()
	// Two devices with one address would get a warning.
	gateway := must.Get(Read(path))
	if gateway.Warnings != nil {
		t.Error(gateway.Warnings)
	}
	for _, d := range devices {
		checkPair(t, gateway, d.Path(), "gateway.example:443")
	}
}

func TestAddKeepsTheFileAsItWasSaved(t *testing.T) {
	for form, before := range savedForms(sample) {
		dir := t.TempDir()
		target, link := filepath.Join(dir, "target"), filepath.Join(dir, "link")
		must.Do(os.WriteFile(target, []byte(before), 0o600))
		must.Do(os.Chmod(target, 0o440))
		must.Do(os.Symlink("target", link))
		d := laptop(dir, "gateway.example")
		must.Succeed(t, Add(link, d))
		checkPair(t, must.Get(Read(target)), d.Path(), "gateway.example:51820")
		after := must.ReadFile(t, target)
		ends := slices.Compact(lineEnd.FindAllString(must.Get(decode("f", []byte(after))), -1))
		if mode := must.Get(os.Stat(target)).Mode(); !strings.HasPrefix(after, before) || len(ends) != 1 || mode != 0o440 {
			t.Errorf("%s: mode %v, line ends %q, text %q", form, mode, ends, after)
		}
	}
}

func TestFailedAddChangesNothing(t *testing.T) {
	const listens = interfaceText + "ListenPort = 1\n"
	const findable = listens + endpointComment + " gateway.example\n"
	for _, c := range []struct{ text, name, want string }{
		{interfaceText, "phone", "has no ListenPort"},
		{listens, "phone", "add --endpoint"},
		{listens + endpointComment + " a b", "phone", ":5: the endpoint is not a host"},
		{findable + "MTU = 1", "phone", ":6: MTU"},
		{findable, "wg0", "already exists"},
		{strings.Replace(findable, "/24", "", 1), "phone", "no subnet"},
		{findable + peerText + "AllowedIPs = 10.0.0.0/25, 10.0.0.128/25", "phone", "no free address"},
	} {
		dir := t.TempDir()
		must.WriteFile(t, dir, "wg0.conf", c.text)
		must.FailWith(t, Add(filepath.Join(dir, "wg0.conf"), Device{Name: c.name, Dir: dir}), c.want)
		if len(must.Get(os.ReadDir(dir))) != 1 || must.ReadFile(t, dir, "wg0.conf") != c.text {
			t.Errorf("%s: the directory changed", c.want)
		}
	}
}

func TestDeviceGetsTheLowestFreeAddresses(t *testing.T) {
	for _, c := range []struct{ own, taken, want string }{
		{"fd00::1/64 10.0.0.1/24", "10.0.0.4/32 10.0.0.2/32 fd00::/65", "[10.0.0.3/24 fd00::8000:0:0:0/64]"},
		{"10.0.0.254/24 fd00::1/128", "0.0.0.0/0", "[10.0.0.1/24]"},
		{"10.0.0.1/30 10.0.1.1/24", "10.0.0.2/32", "[10.0.1.2/24]"},
	} {
		f := File{Addrs: prefixes(c.own), Peers: []Peer{{AllowedIPs: prefixes(c.taken)}}}
		if got, _, err := f.allocate(); fmt.Sprint(got) != c.want {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
}

func TestNewGatewayHasRoomFor253Devices(t *testing.T) {
	f := File{Addrs: newSubnets()}
	for range 300 {
		if addrs, _, err := f.allocate(); err == nil {
			f.Peers = append(f.Peers, Peer{AllowedIPs: []netip.Prefix{netip.PrefixFrom(addrs[0].Addr(), 32)}})
		}
	}
	if len(f.Peers) != 253 {
		t.Errorf("room for %d", len(f.Peers))
	}
}
