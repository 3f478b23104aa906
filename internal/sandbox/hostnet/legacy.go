package hostnet

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// legacyPollInterval is needed as legacy iptables announces no change.
const legacyPollInterval = time.Second

// legacyCommand is the only interface to the kernel's older firewall.
type legacyCommand struct{ name, table string }

var legacyPrefixes = map[Family]string{ipv4: "ip", ipv6: "ip6"}

// legacyTables returns those in use that can drop. Listing another would create it.
func legacyTables(family Family) (commands []legacyCommand) {
	tables, _ := os.ReadFile("/proc/net/" + legacyPrefixes[family] + "_tables_names")
	for table := range strings.FieldsSeq(string(tables)) {
		if table != "nat" {
			commands = append(commands, legacyCommand{legacyPrefixes[family] + "tables-legacy", table})
		}
	}
	return commands
}

func (c legacyCommand) run(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(c.name, append([]string{"-w", "-t", c.table}, args...)...)
	cmd.Stderr = &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // the terminal's signals are for the program
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", c.name, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(out), nil
}

func (u *Uplink) eachLegacyChain(visit func(hostChain) error) error {
	var errs []error
	for _, family := range []Family{ipv4, ipv6} {
		for _, command := range legacyTables(family) {
			listing, err := command.run("-S")
			if errors.Is(err, exec.ErrNotFound) {
				continue // the table still applies, with its policy
			}
			errs = append(errs, err)
			chains, table := parseLegacyTable(listing), command.name+" -t "+command.table
			for _, hook := range []hook{prerouting, input, forward, output} {
				errs = append(errs, visit(hostChain{
					name: fmt.Sprintf("chain %s of %s", hook, table), table: table, hook: hook, families: []Family{family},
					policyDrop: strings.Contains(listing, "-P "+string(hook)+" DROP"),
					rules:      chains[string(hook)],
					sibling:    func(name string) ([]hostRule, error) { return chains[name], nil },
					replace:    func(accepts []acceptRule, old []hostRule) error { return command.replace(hook, u.Name, accepts, old) },
				}))
			}
		}
	}
	return errors.Join(errs...)
}

func parseLegacyTable(listing string) map[string][]hostRule {
	chains := map[string][]hostRule{}
	for line := range strings.Lines(legacyText.ReplaceAllString(listing, "")) {
		if rest, ok := strings.CutPrefix(strings.TrimSpace(line), "-A "); ok {
			chain, text, _ := strings.Cut(rest, " ")
			chains[chain] = append(chains[chain], parseLegacyRule(text))
		}
	}
	return chains
}

// legacyText matches a comment, and any other text in quotes. That may hold a newline.
var legacyText = regexp.MustCompile(`( -m comment --comment)? "(\\.|[^"\\])*"| -m comment --comment \S+`)

func parseLegacyRule(text string) hostRule {
	rule := hostRule{text: text}
	words := strings.Fields(text)
	for i := 0; i+1 < len(words); i++ {
		value, equal := words[i+1], i == 0 || words[i-1] != "!"
		switch words[i] {
		case "-j", "-g":
			rule.accepts, rule.drops, rule.jumps = value == "ACCEPT", value == "DROP" || value == "REJECT", []string{value}
			rule.leaves = value == "RETURN" || words[i] == "-g"
			return rule
		case "-i":
			rule.inbound = equal
		case "-o":
			rule.destination, rule.ignored = true, rule.ignored || equal && value == "lo"
		case "-d":
			prefix, _ := netip.ParsePrefix(value)
			rule.destination, rule.ignored = true, rule.ignored || equal && prefix.Addr().IsLoopback()
		case "--dport", "--dports", "--ports", "--dst-range", "--dst-type", "--match-set", "--ctorigdst", "--ctorigdstport":
			rule.destination, rule.dns = true, equal && slices.Contains(strings.Split(value, ","), strconv.Itoa(dnsPort))
		case "--ctstate", "--state":
			rule.ignored = rule.ignored || equal && value == "INVALID"
		case "--rt-type":
			rule.ignored = true
		}
		rule.conditional = true
		rule.namesUplinks = rule.namesUplinks || (words[i] == "-i" || words[i] == "-o") && value == namePrefix+"+"
	}
	return rule
}

// replace appends first, so that no packet meets the policy. Of two equal
// rules, iptables deletes the earlier.
func (c legacyCommand) replace(chain hook, uplink string, accepts []acceptRule, old []hostRule) error {
	for _, a := range accepts {
		args := []string{"-A", string(chain), "-j", "ACCEPT", map[bool]string{false: "-i", true: "-o"}[a.toUplink], uplink}
		if a.protocol != 0 {
			args = append(args, "-p", strconv.Itoa(int(a.protocol)))
		}
		if a.to.IsValid() {
			args = append(args, "-d", a.to.Addr().String(), "--dport", strconv.Itoa(int(a.to.Port())))
		}
		if _, err := c.run(args...); err != nil {
			return err
		}
	}
	for _, rule := range old {
		if _, err := c.run(append([]string{"-D", string(chain)}, strings.Fields(rule.text)...)...); err != nil {
			return err
		}
	}
	return nil
}
