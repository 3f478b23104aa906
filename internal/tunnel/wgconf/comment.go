package wgconf

import (
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// settingsComment starts a line of our own settings. Other programs refuse a name that they do not
// know, and skip a comment. Users' files hold it, so it must not change.
const settingsComment = "uto-stack-settings:"

// RoamingSettings are those that [New] and [Add] write.
const RoamingSettings = "uto=1d,lmdr"

// maxSettingsText bounds all such lines of a file together.
const maxSettingsText = 1 << 16

func settingsLine(settings string, tcpPort uint16) string {
	if tcpPort != 0 {
		settings = strings.TrimPrefix(fmt.Sprintf("%s,tcp-port=%d", settings, tcpPort), ",")
	}
	if settings == "" {
		return ""
	}
	return fmt.Sprintf("# %s %s\n", settingsComment, settings)
}

// parseComment takes what follows a line's #.
func (p *parser) parseComment(comment string) error {
	text, isOurs := strings.CutPrefix(strings.TrimSpace(strings.Map(dropInvisible, comment)), settingsComment)
	if !isOurs {
		return nil
	}
	text, _, _ = strings.Cut(text, "#")
	inPeer := p.current != nil && p.current.name == peerSection
	if !inPeer {
		p.items[settingsComment] += len(text)
	}
	if len(text) > maxSettingsText || p.items[settingsComment] > maxSettingsText {
		return p.errorf(p.line, "the settings are above the limit of %d KiB: shorten them", maxSettingsText>>10)
	}
	for item := range strings.SplitSeq(text, ",") {
		if err := p.setOwn(strings.TrimSpace(item), inPeer); err != nil && keyText.MatchString(text) {
			return p.errorf(p.line, "a key stands among the settings: move it to a line of its own")
		} else if err != nil {
			return p.errorf(p.line, "%v", err)
		}
	}
	return nil
}

func (p *parser) setOwn(item string, inPeer bool) (err error) {
	name, value, _ := strings.Cut(item, "=")
	name, value = strings.TrimSpace(name), strings.TrimSpace(value)
	switch {
	case item == "":
	case name == "tcp-port" && inPeer:
		p.peer().TCPPort, err = ParseTCPPort(value)
	case inPeer:
		err = fmt.Errorf("a peer's only setting is tcp-port: move the others below %s", interfaceSection)
	case name == "tcp-port":
		p.TCPPort, err = ParseTCPPort(value)
	case name == "avoid-link":
		value, err = ParseLinkPattern(value)
		p.AvoidLinks = append(p.AvoidLinks, value)
	default:
		if value != "" {
			item = name + "=" + value
		}
		// Whether the items fit each other is checked once the flags have joined them.
		err = new(bridge.Config).Set(item)
		p.Settings = append(p.Settings, item)
	}
	return err
}

// ParseTCPPort reads the value of tcp-port.
func ParseTCPPort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		return 0, errors.New("give tcp-port a number from 1 to 65535, such as 443")
	}
	return uint16(port), nil
}

// ParseLinkPattern checks the value of avoid-link.
func ParseLinkPattern(text string) (string, error) {
	if _, err := path.Match(text, ""); err != nil || text == "" {
		return "", errors.New("give avoid-link a link's name or a pattern, such as wwan0 or ww*")
	}
	return text, nil
}
