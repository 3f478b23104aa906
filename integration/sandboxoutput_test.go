//go:build integration

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const (
	outputChain = "add chain inet admin output { type filter hook output priority 0; }; "
	// These are the drop rules that ufw and kube-proxy reach from OUTPUT by default.
	defaultOutputRules = `for c in ufw-before-output KUBE-FIREWALL KUBE-SERVICES; do $t -N $c; $t -A OUTPUT -j $c; done
		$t -A ufw-before-output -m conntrack --ctstate INVALID -j DROP
		$t -A FORWARD -m conntrack --ctstate NEW -j KUBE-SERVICES
		$t -A KUBE-SERVICES -p tcp --dport 81 -m comment --comment 'has no endpoints' -j REJECT
		case $t in
		ip6*) $t -A ufw-before-output -m rt --rt-type 0 -j DROP;;
		*) $t -A KUBE-FIREWALL ! -s 127.0.0.0/8 -d 127.0.0.0/8 -m conntrack ! --ctstate RELATED,ESTABLISHED,DNAT -j DROP
		esac`
)

func TestSandboxIsRefusedWhereItWouldBypassOutputRules(t *testing.T) {
	t.Parallel()
	type outcome struct {
		script   string
		exitCode int
		says     string
	}
	const refusal = `would bypass it: add IPv. rules for the interfaces "uto-sb\*"`
	nft := func(commands string) string { return "nft '" + outputChain + commands + "'" }
	const killSwitch = "add rule inet admin output drop; "
	cases := map[string]outcome{
		"named in input":    {nft(killSwitch + `add rule inet admin input iifname "uto-sb*" accept`), 125, refusal},
		"named, unreached":  {nft(killSwitch + `add chain inet admin idle; add rule inet admin idle iifname "uto-sb*" accept`), 125, refusal},
		"named for IPv6":    {nft(killSwitch + `add rule inet admin forward iifname "uto-sb*" ip6 daddr fd77::1 accept`), 125, `add IPv4 rules`},
		"named in a map":    {nft(killSwitch + `add chain inet admin sb; add rule inet admin forward iifname vmap { "uto-sb*" : jump sb }`), 0, `^$`},
		"a map of ports":    {nft("add rule inet admin output tcp dport vmap { 25 : drop }"), 125, refusal},
		"an address":        {nft("add rule inet admin output ip6 daddr fd77::/64 reject"), 125, refusal},
		"loopback, invalid": {nft("add rule inet admin output ip daddr 127.0.0.0/8 tcp dport 9 drop; add rule inet admin output ct state invalid drop"), 0, `^$`},
		"a user":            {nft("add rule inet admin output meta skuid 12345 drop"), 0, `warning: the drop rules of chain output`},
	}
	for _, backend := range []string{"nft", "legacy"} {
		for name, c := range map[string]outcome{
			"defaults":       {defaultOutputRules, 0, `^$`},
			"ufw deny out":   {defaultOutputRules + "; $t -N user; $t -A ufw-before-output -j user; $t -A user -p tcp --dport 25 -j DROP", 125, refusal},
			"log and drop":   {"$t -N deny; $t -A deny -j DROP; $t -t filter -A OUTPUT -p tcp -m multiport --dports 25,465 -j deny", 125, refusal},
			"wg-quick":       {"$t -A OUTPUT ! -o wg0 -m mark ! --mark 7 -j REJECT", 125, refusal},
			"named in NAT":   {"$t -t mangle -P OUTPUT DROP; $t -t nat -A PREROUTING -i uto-sb+ -j ACCEPT", 125, refusal},
			"named too late": {"$t -P OUTPUT DROP; $t -N sb; $t -A FORWARD -j sb; $t -A sb -j RETURN; $t -A sb -i uto-sb+ -j DROP", 125, refusal},
			"named, reached": {"$t -P OUTPUT DROP; $t -N sb; $t -A FORWARD -j sb; $t -A sb -i uto-sb+ -j DROP", 0, `^$`},
		} {
			cases[backend+", "+name] = outcome{withIptables(backend, c.script), c.exitCode, c.says}
		}
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			l.Run("sh", "-ec", c.script)
			cmd := l.sandbox("", "true")
			stderr, err := l.Finish(cmd)
			if cmd.ProcessState.ExitCode() != c.exitCode || !regexp.MustCompile(c.says).MatchString(stderr) {
				t.Errorf("got %v with %q, want status %d with %s", err, stderr, c.exitCode, c.says)
			}
		})
	}
}

func TestSandboxIsSuspendedByANewOutputRule(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	s := l.startShell()
	l.Run("nft", outputChain+"add rule inet admin output tcp dport 80 drop")
	eventually(t, "the sandbox reaches nothing", func() bool { return s.fetch("0.5", openPort, serverIPv4, serverIPv6) == 0 })
	l.Run("nft", "flush chain inet admin output")
	s.wantReach(openPort, serverIPv4, serverIPv6)
	s.exit()
	if stderr := fmt.Sprint(s.cmd.Stderr); !strings.Contains(stderr, "dropped for now, as chain output of table admin") {
		t.Errorf("the run said %q, want a warning", stderr)
	}
}

// askRelay prints the protocols over which the name server answers.
const askRelay = `
import socket, sys
server = open("/etc/resolv.conf").read().split()[1]
query = bytes.fromhex("00010100000100000000000001610000010001")
for name, kind, length in ("udp", socket.SOCK_DGRAM, b""), ("tcp", socket.SOCK_STREAM, bytes([0, len(query)])):
    s = socket.socket(type=kind)
    s.settimeout(float(sys.argv[1]))
    try:
        s.connect((server, 53)); s.send(length + query)
        if s.recv(1):
            print(name)
    except OSError:
        pass
`

func TestSandboxQueriesMeetTheInputRulesForPort53(t *testing.T) {
	t.Parallel()
	const reject = "nft add rule inet admin input reject"
	const rule = `iifname "uto-sb*" meta l4proto { tcp, udp } th dport 53 `
	for name, c := range map[string]struct{ script, answers, says string }{
		"a policy":        {"", "udp\ntcp\n", `^$`},
		"ufw":             {withIptables("nft", ufwRules+"; $t -A INPUT -i lo -j ACCEPT"), "udp\ntcp\n", `^$`},
		"ufw on legacy":   {withIptables("legacy", ufwRules+"; $t -A INPUT -i lo -j ACCEPT"), "udp\ntcp\n", `^$`},
		"a drop rule":     {"nft 'add rule inet admin input " + rule + "drop'", "", `^$`},
		"a final reject":  {reject, "", regexp.QuoteMeta(rule + "accept")},
		"the advised fix": {"nft 'add rule inet admin input " + rule + "accept'; " + reject, "udp\ntcp\n", `^$`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			l.serveDNS("0.0.0.0", 1)
			l.Run("sh", "-ec", c.script)
			conf := filepath.Join(t.TempDir(), "resolv.conf")
			check(t, os.WriteFile(conf, []byte("nameserver 127.0.0.1\n"), 0o600))
			run := l.sandbox("", hostPython, "-c", askRelay, map[bool]string{true: "0.5", false: "10"}[c.answers == ""])
			cmd := l.Command("unshare", append([]string{"--mount", "sh", "-ec", `mount --bind "$0" /etc/resolv.conf; exec "$@"`, conf}, run.Args...)...)
			var stdout strings.Builder
			cmd.Stdout = &stdout
			stderr, err := l.Finish(cmd)
			if err != nil || stdout.String() != c.answers || !regexp.MustCompile(c.says).MatchString(stderr) {
				t.Errorf("got %v with answers %q and %q, want %q and %s", err, &stdout, stderr, c.answers, c.says)
			}
		})
	}
}
