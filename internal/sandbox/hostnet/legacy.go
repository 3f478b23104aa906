package hostnet

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// legacyPollInterval is needed as legacy iptables announces no change.
const legacyPollInterval = time.Second

// legacyCommand is the only interface to the kernel's older firewall.
type legacyCommand string

var legacyPrefixes = map[Family]string{ipv4: "ip", ipv6: "ip6"}

// listLegacy returns the family's filter table, or nothing if it is not in use.
func listLegacy(family Family) (command legacyCommand, listing string, err error) {
	// Listing a table that is not in use would create it.
	tables, _ := os.ReadFile("/proc/net/" + legacyPrefixes[family] + "_tables_names")
	if !slices.Contains(strings.Fields(string(tables)), "filter") {
		return "", "", nil
	}
	command = legacyCommand(legacyPrefixes[family] + "tables-legacy")
	if listing, err = command.run("-S"); errors.Is(err, exec.ErrNotFound) {
		return "", "", nil // the table still applies, with its policy
	}
	return command, listing, err
}

func (c legacyCommand) run(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(string(c), append([]string{"-w"}, args...)...)
	cmd.Stderr = &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // the terminal's signals are for the program
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", c, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(out), nil
}

func legacyNamesUplinks() bool {
	return slices.ContainsFunc([]Family{ipv4, ipv6}, func(family Family) bool {
		_, listing, _ := listLegacy(family)
		return strings.Contains(listing, " "+namePrefix+"+")
	})
}

func (u *Uplink) eachLegacyChain(visit func(hostChain) error) error {
	var errs []error
	for _, family := range []Family{ipv4, ipv6} {
		command, listing, err := listLegacy(family)
		if errs = append(errs, err); listing == "" {
			continue
		}
		for _, hook := range []hook{input, forward, output} {
			c := hostChain{
				name: fmt.Sprintf("chain %s of %s", hook, command), hook: hook, families: []Family{family},
				policyDrop: strings.Contains(listing, "-P "+string(hook)+" DROP"),
				replace:    func(accepts []acceptRule, old []hostRule) error { return command.replace(hook, u.Name, accepts, old) },
			}
			for line := range strings.Lines(listing) {
				if text, ok := strings.CutPrefix(strings.TrimSpace(line), "-A "+string(hook)+" "); ok {
					c.rules = append(c.rules, parseLegacyRule(text))
				}
			}
			errs = append(errs, visit(c))
		}
	}
	return errors.Join(errs...)
}

func parseLegacyRule(text string) hostRule {
	words := strings.Fields(text)
	jump := slices.Index(words, "-j")
	if jump < 0 || jump == len(words)-1 {
		return hostRule{text: text, conditional: true}
	}
	target := words[jump+1]
	return hostRule{text: text, accepts: target == "ACCEPT", drops: target == "DROP" || target == "REJECT", conditional: jump > 0}
}

// replace appends first, so that no packet meets the policy. Of two equal
// rules, iptables deletes the earlier.
func (c legacyCommand) replace(chain hook, uplink string, accepts []acceptRule, old []hostRule) error {
	for _, a := range accepts {
		args := []string{"-A", string(chain), "-j", "ACCEPT", map[bool]string{false: "-i", true: "-o"}[a.toUplink], uplink}
		if a.protocol != 0 {
			args = append(args, "-p", strconv.Itoa(int(a.protocol)))
		}
		if a.port != 0 {
			args = append(args, "--dport", strconv.Itoa(int(a.port)))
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
