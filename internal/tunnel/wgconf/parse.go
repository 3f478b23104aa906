package wgconf

import (
	"fmt"
	"iter"
	"strings"
	"unicode"

	"github.com/uto-stack/uto-stack/internal/textfile"
)

const (
	interfaceSection = "[Interface]"
	peerSection      = "[Peer]"
	// longestLineWithKey bounds a search that is slow, and only chooses between two errors.
	longestLineWithKey = 1000
)

// section records where a section and its settings stand, for messages.
type section struct {
	name  string
	line  int
	lines map[string]int
}

type parser struct {
	File
	path string
	line int
	// current is the section being read, and peers parallels File.Peers.
	current, iface *section
	peers          []*section
	// items counts the items that maxItems bounds.
	items map[string]int
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

func lines(text string) iter.Seq[string] { return strings.SplitSeq(lineEnds.Replace(text), "\n") }

func decode(path string, raw []byte) (string, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w: save the file as UTF-8", path, err)
	}
	return string(text), nil
}

func parse(path string, raw []byte) (*File, error) {
	text, err := decode(path, raw)
	if err != nil {
		return nil, err
	}
	p := &parser{path: path, items: map[string]int{}}
	for line := range lines(text) {
		p.line++
		if err := p.parseLine(line); err != nil {
			return nil, err
		}
	}
	if err := p.checkInterface(); err != nil {
		return nil, err
	}
	if err := p.checkPeers(); err != nil {
		return nil, err
	}
	p.dropOwnPeer()
	p.assignAllowedIPs()
	p.checkDNS()
	return &p.File, nil
}

func (p *parser) errorf(line int, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", p.path, line, fmt.Sprintf(format, args...))
}

func (p *parser) warnf(line int, format string, args ...any) {
	switch {
	case len(p.Warnings) < maxWarnings:
		p.Warnings = append(p.Warnings, p.errorf(line, format, args...).Error())
	case len(p.Warnings) == maxWarnings:
		p.Warnings = append(p.Warnings, p.path+": there are more warnings: mend these to see them")
	}
}

func (p *parser) parseLine(line string) error {
	line, comment, _ := strings.Cut(line, "#")
	if strings.Contains(comment, settingsComment) {
		if err := p.parseComment(comment); err != nil {
			return err
		}
	}
	line = strings.TrimSpace(strings.Map(dropInvisible, line))
	name, value, isSetting := strings.Cut(line, "=")
	switch {
	case line == "" || line[0] == ';':
		return nil
	case strings.Contains(line, "\x00"):
		return p.errorf(p.line, "this is not text: give a wg-quick file, saved as UTF-8")
	case line[0] == '[':
		return p.startSection(withoutSpaces(line))
	case len(name) < longestLineWithKey && keyText.MatchString(name):
		return p.errorf(p.line, "a key stands where a name should: write PrivateKey, PublicKey or PresharedKey, then =, then the key, on one line")
	case !isSetting:
		return p.errorf(p.line, "this is not a setting: write NAME = VALUE on one line, or start a comment with #")
	}
	return p.set(withoutSpaces(name), strings.TrimSpace(value))
}

func (p *parser) startSection(header string) error {
	switch {
	case strings.EqualFold(header, interfaceSection):
		if p.iface == nil {
			p.iface = &section{interfaceSection, p.line, map[string]int{}}
		}
		p.current = p.iface
	case strings.EqualFold(header, peerSection):
		if len(p.Peers) == maxPeers {
			return p.errorf(p.line, "%v", errTooManyPeers)
		}
		p.current = &section{peerSection, p.line, map[string]int{}}
		p.peers = append(p.peers, p.current)
		p.Peers = append(p.Peers, Peer{})
	default:
		return p.errorf(p.line, "unknown section: write [Interface] or [Peer] on a line of its own")
	}
	return nil
}

func (p *parser) set(name, value string) error {
	s, known := findSetting(name)
	switch {
	case !known && p.current == nil:
		return p.errorf(p.line, "this is not a WireGuard setting: give a wg-quick file, which starts with [Interface]")
	case !known:
		return p.errorf(p.line, "unknown setting: remove it, or use one of %s", settingNames(p.current.name))
	case p.current == nil || p.current.name != s.section:
		return p.errorf(p.line, "%s is outside its section: put it below %s", s.name, s.section)
	case s.parse == nil:
		p.warnf(p.line, "%s is ignored, because uto-stack runs no commands: remove the line", s.name)
		return nil
	}
	if earlier := p.current.lines[s.name]; earlier != 0 {
		switch s.repeat {
		case refused:
			return p.errorf(p.line, "%s is already set on line %d: keep one, and start each peer with [Peer]", s.name, earlier)
		case replaces:
			p.warnf(earlier, "%s is ignored, because line %d sets it again: remove one", s.name, p.line)
		}
	}
	p.current.lines[s.name] = p.line
	if err := s.parse(p, value); err != nil {
		return p.errorf(p.line, "%s %v", s.name, err)
	}
	return nil
}

// peer returns the peer whose section is being read.
func (p *parser) peer() *Peer { return &p.Peers[len(p.Peers)-1] }

// dropInvisible removes what web pages and joined files leave in text: zero-width
// spaces and byte-order marks.
func dropInvisible(r rune) rune {
	if unicode.Is(unicode.Cf, r) {
		return -1
	}
	return r
}

func withoutSpaces(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) {
			return -1
		}
		return r
	}, text)
}
