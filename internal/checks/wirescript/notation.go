package wirescript

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// line is a segment as a script writes it: FLAGS RANGE, then names and values.
type line struct {
	flags  header.TCPFlags
	span   string
	fields map[string]string
}

// flagLetters are tcpdump's, in the order of the header's bits.
const flagLetters = "FSRP.UEW"

// The values that stand for a field's absence, and for whatever it holds.
const (
	none     = "none"
	anything = "any"
)

func parseLine(words []string) (line, error) {
	if len(words) < 2 || len(words)%2 != 0 {
		return line{}, errors.New("write a segment as FLAGS RANGE, and then pairs of a name and a value")
	}
	l := line{span: words[1], fields: map[string]string{}}
	for _, letter := range strings.TrimPrefix(words[0], "-") {
		bit := strings.IndexRune(flagLetters, letter)
		if bit < 0 {
			return line{}, fmt.Errorf("%q is no flag: use %s, or - for none", letter, flagLetters)
		}
		l.flags |= 1 << bit
	}
	for i := 2; i < len(words); i += 2 {
		l.fields[words[i]] = words[i+1]
	}
	return l, nil
}

// number reads N, "edge", "edge+N" or "edge-N", modulo 2^32.
func (c *connection) number(text string) (uint32, error) {
	var base uint32
	rest, fromEdge := strings.CutPrefix(text, "edge")
	if fromEdge {
		base = c.edge - c.peerZero
		if rest == "" {
			return base, nil
		}
	}
	n, err := strconv.ParseInt(rest, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is no number", text)
	}
	return base + uint32(n), nil
}

// block reads START:END, or START alone for no bytes, and adds zero to both.
func (c *connection) block(text string, zero uint32) (sim.Block, error) {
	first, last, isRange := strings.Cut(text, ":")
	if !isRange {
		last = first
	}
	start, startErr := c.number(first)
	end, endErr := c.number(last)
	if err := errors.Join(startErr, endErr); err != nil {
		return sim.Block{}, err
	}
	const longest = 1 << 24
	if end-start > longest {
		return sim.Block{}, fmt.Errorf("the range %s runs backwards", text)
	}
	return sim.Block{Start: zero + start, End: zero + end}, nil
}

// blocks reads ranges with commas between them.
func (c *connection) blocks(text string, zero uint32) ([]sim.Block, error) {
	var all []sim.Block
	for part := range strings.SplitSeq(text, ",") {
		block, err := c.block(part, zero)
		if err != nil {
			return nil, err
		}
		all = append(all, block)
	}
	return all, nil
}

// format writes a segment as a script would.
func (c *connection) format(s segment) string {
	seqZero, ackZero := c.peerZero, c.hostZero
	if s.From == sim.Server {
		seqZero, ackZero = ackZero, seqZero
	}
	var b strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&b, format, args...) }
	for bit, letter := range flagLetters {
		if s.Flags&(1<<bit) != 0 {
			add("%c", letter)
		}
	}
	add(" %d", int32(s.Seq-seqZero))
	if s.Len > 0 {
		add(":%d", int32(s.Seq-seqZero)+int32(s.Len))
	}
	if s.Flags.Contains(sim.ACK) {
		add(" ack %d", int32(s.Ack-ackZero))
	}
	add(" win %d", c.window(s))
	if s.MSS != 0 {
		add(" mss %d", s.MSS)
	}
	if s.WindowScale != nil {
		add(" wscale %d", *s.WindowScale)
	}
	if s.SACKPermitted {
		add(" sackOK any")
	}
	if ts := s.Timestamps; ts != nil {
		add(" ts %d echo %d", ts.Value, ts.Echo)
	}
	for _, block := range s.SACK {
		add(" sack %d:%d", int32(block.Start-ackZero), int32(block.End-ackZero))
	}
	if s.ecn != 0 {
		add(" ecn %s", codepoints[s.ecn])
	}
	return b.String()
}
