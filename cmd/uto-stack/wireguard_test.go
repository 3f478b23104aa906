package main

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestWireGuardPrintsTheNextCommandsAndNoKey(t *testing.T) {
	t.Chdir(t.TempDir())
	const run = "  ssh -o ProxyCommand='uto-stack connect --wireguard NAME.conf %h %p' server.example\n  uto-stack run --wireguard NAME.conf -- PROGRAM\n"
	for _, c := range []struct{ args, name, gateway string }{
		{"new --endpoint gateway.example:51820", "laptop", "  uto-stack serve --link wireguard:gateway.conf --egress 0.0.0.0/0 --egress ::/0\n"},
		{"add phone", "phone", "SIGHUP"},
		{"add tablet.conf --gateway gateway.conf --endpoint 192.0.2.1", "tablet", "SIGHUP"},
	} {
		stdout, stderr, code := invoke(strings.Fields("wireguard " + c.args)...)
		if code != 0 || stderr != "" || !strings.Contains(stdout, c.gateway) || !strings.HasSuffix(stdout, strings.ReplaceAll(run, "NAME", c.name)) ||
			regexp.MustCompile(`[\w+/]{20}`).MatchString(stdout) {
			t.Errorf("%s: status %d, %q, %q", c.args, code, stdout, stderr)
		}
		if !strings.Contains(must.ReadFile(t, "gateway.conf"), "# "+c.name+"\n") {
			t.Errorf("%s: the gateway lacks the device", c.args)
		}
	}
}

func TestWireGuardCommandsSurviveTheShell(t *testing.T) {
	t.Chdir(t.TempDir())
	const dir = `it's $HOME; "a" *`
	stdout, _, _ := invoke("wireguard", "new", "--endpoint", "gateway.example", "--dir", dir, "--name", "desk")
	commands := regexp.MustCompile(`(?m)^  uto-stack `).ReplaceAllString(regexp.MustCompile(`(?m)^(\S|  ssh).*`).ReplaceAllString(stdout, ""), `printf '<%s>' `)
	words := string(must.Get(exec.Command("sh", "-c", commands).Output()))
	if !strings.Contains(words, "<wireguard:"+dir+"/gateway.conf>") || !strings.Contains(words, "<"+dir+"/desk.conf>") {
		t.Errorf("the shell read %s", words)
	}
}

func TestWireGuardMistakesGetCauseAndFix(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct{ args, cause, fix string }{
		{"new", "no endpoint", "add --endpoint"},
		{"new --endpoint a/b", "--endpoint is not a host", "gateway.example:51820"},
		{"new --endpoint a:65536", "bad port", "1 to 65535"},
		{"new --endpoint 0.0.0.0:51820", "no address that a device can send to", "public name"},
		{"new --endpoint a --name gateway", "the gateway's name", "give another"},
		{"add", "no name", "add phone"},
		{"add a b", "unexpected argument", "--help"},
		{"add ../phone", "bad name", "1 to 15"},
		{"add sixteen-letters-", "bad name", "1 to 15"},
	} {
		stdout, stderr, code := invoke(strings.Fields("wireguard " + c.args)...)
		if code != exitUsage || stdout != "" || !strings.Contains(stderr, c.cause) || !strings.Contains(stderr, c.fix) {
			t.Errorf("%s: status %d, %q, %q", c.args, code, stdout, stderr)
		}
	}
}
