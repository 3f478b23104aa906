package bridge

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/internal/duration"
)

// parseLimit refuses zero, which the library would take for its default.
func parseLimit(text string) (time.Duration, error) {
	d, err := duration.Parse(text)
	if err == nil && d == 0 {
		return 0, errors.New("give a limit above zero, such as 100s")
	}
	return d, err
}

// parseCount refuses zero, which the library would take for its default.
func parseCount(text string) (int, error) {
	count, err := strconv.Atoi(text)
	if err != nil || count < 1 {
		return 0, errors.New("give a whole number from 1 up")
	}
	return count, nil
}

// parseNetwork refuses IPv4 in IPv6's form, which no peer's address would match.
func parseNetwork(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, errors.New("give a network and a prefix length, such as 10.0.0.0/8, 10.77.0.2/32 or fd77::/64")
	}
	return prefix.Masked(), nil
}

func parseLMDRKind(text string) (uint8, error) {
	kind, ok := map[string]uint8{"25": 25, "253": 253, "254": 254}[text]
	if !ok {
		return 0, errors.New("choose 25, 253 or 254")
	}
	return kind, nil
}

// parseExperimentID does not take a leading zero for octal, as Go's syntax would.
func parseExperimentID(text string) (uint16, error) {
	base := 10
	digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x")
	if isHex {
		base = 16
	}
	id, err := strconv.ParseUint(digits, base, 16)
	if err != nil || id == 0 {
		return 0, errors.New("give a number from 1 to 65535, or from 0x1 to 0xffff")
	}
	return uint16(id), nil
}

func parseEifel(text string) (mode congestion.EifelMode, err error) {
	if mode.UnmarshalText([]byte(text)) != nil {
		return mode, errors.New("choose off, detect, respond or safe")
	}
	return mode, nil
}

func parseCongestionControl(text string) (string, error) {
	if _, err := congestion.ParseAlgorithm(text); err != nil {
		return "", errors.New("choose " + strings.Join(congestion.Algorithms(), " or "))
	}
	return text, nil
}

// parseInterface refuses what would not survive the text form.
func parseInterface(name string) (string, error) {
	if strings.Contains(name, ",") || name != strings.TrimSpace(name) {
		return "", errors.New("give a link's name without commas or spaces, such as eth0")
	}
	return name, nil
}
