//go:build integration

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// shareWithTeam puts the fork into the module, commits it, and returns a clone. The module and the cache
// are gone by then. The repository ignores much of the copy, and git converts line ends as on Windows.
func (a adopter) shareWithTeam() adopter {
	a.t.Helper()
	cache, clone := a.t.TempDir(), adopter{a.t, a.t.TempDir()}
	a.run("UTO_STACK_CACHE="+cache, binary, "fork", "apply", "--into", "third_party")
	a.write(".gitignore", "pkg/\n*.s\n*.txt\n")
	const ownConfig = "GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1"
	for _, command := range []string{"init", "add .", "commit -m fork", "clone . " + clone.dir} {
		a.run(ownConfig, "git", strings.Fields("-c user.name=test -c user.email=test@example.com -c core.autocrlf=true "+command)...)
	}
	check(a.t, os.RemoveAll(a.dir))
	check(a.t, os.RemoveAll(cache))
	return clone
}

func TestCloneOfAWireGuardModuleBuildsAloneAndSendsUTO(t *testing.T) {
	const wireGuard, itsGVisor = "golang.zx2c4.com/wireguard", "v0.0.0-20250503011706-39ed1f5ac29c"
	version, err := goCommand("off", "list", "-m", "-f", "{{.Version}}", wireGuard)
	check(t, err)
	a := newAdopter(t, nil)
	a.run("", "cp", "-t", ".", absolutePath(t, "../examples/wireguard/main.go"), absolutePath(t, "../examples/wireguard/tunnel.go"))
	a.write("go.mod", "module example.com/app\n\ngo 1.26\n\nrequire "+wireGuard+" "+version+"\n")
	a.run("", "go", "mod", "tidy")

	clone := a.shareWithTeam()
	clone.run("GOPROXY=off", "go", "build", "-o", "plain")
	if got := clone.run("", "go", "list", "-m", "-f", "{{.Version}}", "gvisor.dev/gvisor"); got != itsGVisor {
		t.Errorf("the clone has gVisor %s, want wireguard-go's", got)
	}
	clone.run("", "go", "mod", "tidy")
	clone.run("", "go", "mod", "vendor")
	clone.run("", binary, "fork", "check")
	clone.run("GOPROXY=off GOMODCACHE="+t.TempDir(), "go", "build", "-o", "vendored")
	for _, other := range []string{"GOOS=windows", "GOOS=darwin GOARCH=arm64"} {
		clone.run(other, "go", "list", "-mod=mod", "-deps")
	}

	for _, program := range []string{"plain", "vendored"} {
		if got := utoInSYN(t, filepath.Join(clone.dir, program), "uto=1h"); !slices.Equal(got, []string{"3600"}) {
			t.Errorf("%s: the SYN has the UTO values %q, want 3600", program, got)
		}
	}
	if got := utoInSYN(t, filepath.Join(clone.dir, "plain"), ""); len(got) > 0 {
		t.Errorf("without UTO_STACK, the SYN has the UTO values %q", got)
	}
}

func absolutePath(t *testing.T, name string) string {
	path, err := filepath.Abs(name)
	check(t, err)
	return path
}

// utoInSYN has the WireGuard example download from serve, and returns the values that serve captures in the tunnel.
func utoInSYN(t *testing.T, program, settings string) []string {
	const size = 1000
	h, dir := newHost(t), t.TempDir()
	clientKey, clientPublic := wireGuardKey(t)
	serverKey, serverPublic := wireGuardKey(t)
	private, err := os.ReadFile(serverKey)
	check(t, err)
	config, capture := filepath.Join(dir, "server.conf"), filepath.Join(dir, "inner.pcap")
	check(t, os.WriteFile(config, fmt.Appendf(nil, "[Interface]\nPrivateKey = %sAddress = 10.9.0.1/24\nListenPort = 51820\n"+
		"[Peer]\nPublicKey = %s\nAllowedIPs = 10.9.0.2/32\n", private, clientPublic), 0o600))
	h.servePayload("127.0.0.1:8080", size)
	server := h.serve("--link wireguard:" + config + " --expose 80=8080 --pcap " + capture)

	fetch, received := h.Command(program, "-key", clientKey, "-peer", serverPublic, "-fetch", "127.0.0.1"), newVerifier(size)
	fetch.Env, fetch.Stdout = []string{"UTO_STACK=" + settings}, received
	if log, err := h.Finish(fetch); err != nil {
		t.Fatalf("%v\n%s", err, log)
	}
	received.wantAll(t)
	server.stop()
	return slices.Compact(h.tshark(capture, "ip.src == 10.9.0.2 && tcp.flags.syn == 1 && tcp.option_kind == 28", "tcp.options.user_to_val"))
}
