//go:build integration

package integration

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// sandboxShell is a sandbox that runs one command after another.
type sandboxShell struct {
	t      testing.TB
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	stdout *bufio.Reader
}

func (h *host) startShell() *sandboxShell {
	h.t.Helper()
	s := &sandboxShell{t: h.t, cmd: h.sandbox("", "sh", "-c", "echo; exec sh")}
	var err error
	s.stdin, err = s.cmd.StdinPipe()
	check(h.t, err)
	s.stdout = h.launch(s.cmd)
	awaitText(h.t, s.stdout, "\n")
	return s
}

// run returns the script's output as one line.
func (s *sandboxShell) run(script string) string {
	s.t.Helper()
	_, err := fmt.Fprintf(s.stdin, "echo $(%s)\n", script)
	check(s.t, err)
	line, err := s.stdout.ReadString('\n')
	check(s.t, err)
	return strings.TrimSpace(line)
}

func (s *sandboxShell) exit() {
	s.t.Helper()
	check(s.t, s.stdin.Close())
	check(s.t, s.cmd.Wait())
}

// fetch asks each address at once, and returns the number of answers.
func (s *sandboxShell) fetch(seconds, port string, addresses ...string) int {
	s.t.Helper()
	script := "curl -sgZ --parallel-immediate --noproxy '*' -m " + seconds
	for _, address := range addresses {
		script += " http://" + net.JoinHostPort(address, port)
	}
	return len(strings.Fields(s.run(script)))
}

func (s *sandboxShell) wantReach(port string, addresses ...string) {
	s.t.Helper()
	if got := s.fetch("10", port, addresses...); got != len(addresses) {
		s.t.Errorf("the sandbox reached port %s at %d of %v", port, got, addresses)
	}
}

func (s *sandboxShell) wantNoReach(port string, addresses ...string) {
	s.t.Helper()
	if got := s.fetch("0.5", port, addresses...); got != 0 {
		s.t.Errorf("the sandbox reached the closed port %s at %d of %v", port, got, addresses)
	}
}

// withIptables makes a script that replaces the laptop's firewall, and in which
// $t is iptables and then ip6tables.
func withIptables(backend, script string) string {
	return fmt.Sprintf("nft flush ruleset; for t in iptables-%s ip6tables-%[1]s; do %s; done", backend, script)
}

const (
	dockerRules = `$t -P FORWARD DROP; $t -N DOCKER-USER; $t -A DOCKER-USER -j RETURN; $t -A FORWARD -j DOCKER-USER
		$t -A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT; $t -A FORWARD -i docker0 -j ACCEPT
		$t -I DOCKER-USER -p tcp --dport 25 -j DROP`
	ufwRules = `for c in INPUT FORWARD; do
			$t -P $c DROP; for part in before user reject; do $t -N ufw-$part-$c; $t -A $c -j ufw-$part-$c; done
			$t -A ufw-before-$c -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
		done
		$t -A ufw-before-INPUT -i eth+ -p ipv6-icmp -j ACCEPT; $t -A ufw-user-FORWARD -p tcp --dport 25 -j REJECT`
	plainRules = "$t -P FORWARD DROP; $t -A FORWARD -p tcp --dport 25 -j DROP"
)

func TestAdministratorsDropRulesHold(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"nftables":         "",
		"with ct original": "nft add rule inet admin forward ct original ip daddr 192.0.2.1 drop",
		"iptables-nft":     withIptables("nft", plainRules),
		"iptables-legacy":  withIptables("legacy", plainRules),
		"Docker":           withIptables("nft", dockerRules),
		"ufw":              withIptables("nft", ufwRules),
		"ufw on legacy":    withIptables("legacy", ufwRules),
		"a final reject":   `nft 'add rule inet admin forward iifname "uto-sb*" accept; add rule inet admin forward ct state established accept; add rule inet admin forward reject'`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			l.Run("sh", "-ec", script)
			before := l.networkState()
			s := l.startShell()
			s.wantReach(openPort, serverIPv4, serverIPv6)
			s.wantNoReach(droppedPort, serverIPv4, serverIPv6)
			l.Run("sh", "-ec", "iptables-nft -S; ip6tables-nft -S") // which fail on a rule that they cannot read
			s.exit()
			l.wantNetworkState("after the run", before)
		})
	}
}

func TestFirewallChangesDuringARunHold(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		reload, addDrop string
		lists           []string
	}{
		"nftables": {
			"nft 'flush ruleset; " + laptopFirewall + "'",
			"nft add rule inet admin forward tcp dport 80 drop", []string{"nft list chain inet admin forward"},
		},
		"legacy": {
			withIptables("legacy", plainRules),
			withIptables("legacy", "$t -A FORWARD -p tcp --dport 80 -j DROP"), []string{"iptables-legacy -S FORWARD", "ip6tables-legacy -S FORWARD"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			s := l.startShell()
			l.Run("sh", "-ec", c.reload)
			s.wantReach(openPort, serverIPv4, serverIPv6)
			l.Run("sh", "-ec", c.addDrop)
			for _, list := range c.lists {
				eventually(t, "the new rule comes before the sandbox's", func() bool {
					rules := l.Run("sh", "-c", list)
					return strings.Index(rules, "dport 80") < strings.Index(rules, "uto-sb")
				})
			}
			s.wantNoReach(openPort, serverIPv4, serverIPv6)
		})
	}
}

func TestHostsClosedPortsStayClosedToASandbox(t *testing.T) {
	t.Parallel()
	l := newLaptop(t)
	l.tellAddresses(":80")
	l.tellAddresses(":81")
	l.Run("nft", "add rule inet admin input tcp dport 80 accept")
	s := l.startShell()
	addresses := []string{"10.77.1.2", "fd77:1::2", l.sandboxGateway().String()}
	s.wantReach("80", addresses...)
	s.wantNoReach("81", addresses...)
}

func TestRunSaysWhatOnlyTheAdministratorCanDecide(t *testing.T) {
	t.Parallel()
	const output = "add chain inet admin output { type filter hook output priority 0; policy %s; }; add rule inet admin output tcp dport 25 drop"
	for name, c := range map[string]struct {
		script   string
		exitCode int
		says     string
	}{
		"ufw's defaults":       {withIptables("nft", ufwRules), 0, `^$`},
		"output policy":        {"nft '" + fmt.Sprintf(output, "drop") + "'", 125, `chain output of table admin .*"uto-sb\*"`},
		"output rule":          {"nft '" + fmt.Sprintf(output, "accept") + "'", 125, `chain output of table admin .*"uto-sb\*"`},
		"output, decided":      {"nft '" + fmt.Sprintf(output, "drop") + "'; for t in iptables-nft ip6tables-legacy; do $t -A FORWARD -i uto-sb+ -j DROP; done", 0, `^$`},
		"only a reject":        {"iptables-nft -A FORWARD -j REJECT", 125, `chain FORWARD of table filter .*"uto-sb\+"`},
		"only a legacy reject": {"iptables-legacy -A FORWARD -j REJECT", 125, `chain FORWARD of iptables-legacy .*"uto-sb\+"`},
		"a final reject":       {"nft add rule inet admin forward counter reject", 0, `warning: chain forward of table admin .*"uto-sb\*"`},
		"an early route rule":  {"ip rule add priority 1 lookup 7", 125, `priority 1: give it one above`},
		"a transparent proxy":  {"ip route add local default dev lo table 7", 125, `turn on net.ipv4.conf.all.forwarding`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLaptop(t)
			l.Run("sh", "-ec", c.script)
			before, cmd := l.networkState(), l.sandbox("", "true")
			stderr, err := l.Finish(cmd)
			if cmd.ProcessState.ExitCode() != c.exitCode || !regexp.MustCompile(c.says).MatchString(stderr) {
				t.Errorf("got %v with %q, want status %d with %s", err, stderr, c.exitCode, c.says)
			}
			l.wantNetworkState("afterwards", before)
		})
	}
}
