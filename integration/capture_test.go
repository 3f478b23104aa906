//go:build integration

package integration

import (
	"encoding/hex"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// tshark returns the fields of each packet that matches the filter.
func (h *host) tshark(capture, filter string, fields ...string) []string {
	h.t.Helper()
	args := []string{"-n", "-r", capture, "-Y", filter, "-T", "fields", "-E", "separator=/s"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	return strings.FieldsFunc(h.Run("tshark", args...), func(r rune) bool { return r == '\n' })
}

func TestTsharkDecodesTheUTOValue(t *testing.T) {
	t.Parallel()
	capture := filepath.Join(t.TempDir(), "uto.pcap")
	p := newPair(t, "--uto 1h --pcap "+capture, "--uto 3d")
	p.exchange()
	p.client.stop()

	got := p.tshark(capture, "tcp.option_kind == 28",
		"ip.src", "tcp.flags.syn", "tcp.options.user_to_granularity", "tcp.options.user_to_val")
	for i := range got { // versions of tshark differ in how they print a bit
		got[i] = strings.NewReplacer("True", "1", "False", "0").Replace(got[i])
	}
	slices.Sort(got)
	want := []string{
		// Source, SYN, in minutes, value: in each SYN and the segment after it.
		clientIP + " 0 0 3600", clientIP + " 1 0 3600",
		serverIP + " 0 1 4320", serverIP + " 1 1 4320",
	}
	got = slices.Compact(got)
	if !slices.Equal(got, want) {
		t.Errorf("UTO options = %q, want %q", got, want)
	}
}

// lmdrOption describes the option of kind 25 among a segment's, which tshark
// prints in hexadecimal but cannot decode.
func lmdrOption(t *testing.T, text string) string {
	options, err := hex.DecodeString(strings.ReplaceAll(text, ":", ""))
	check(t, err)
	for len(options) > 1 && options[0] != 0 {
		length := int(options[1])
		switch {
		case options[0] == 1:
			length = 1
		case options[0] == 25 && length == 3:
			return fmt.Sprintf("CNTR=%d ECNT=%d", options[2]>>3, options[2]&7)
		}
		options = options[max(length, 1):]
	}
	return "none"
}

// The draft's figure 3 starts with A's counter at 5 and B's at 3. Then B moves.
func TestLMDRExchangeIsTheDraftsFigure3(t *testing.T) {
	t.Parallel()
	capture := filepath.Join(t.TempDir(), "lmdr.pcap")
	p := newPair(t, "--lmdr", "--lmdr --pcap "+capture)
	a, b := p.client, p.server
	names := map[string]string{clientIP: "A", serverIP: "B"}
	for _, mover := range []*process{a, a, b, b, b, b, b} {
		mover.ctl("moved")
		p.exchange()
		p.exchange()
	}
	if got := a.onlyConn().LMDR; !got.Negotiated || got.LocalMoves != 2 || got.RemoteMoves != 5 {
		t.Errorf("A counts %+v, want 2 local and 5 remote moves", got)
	}
	b.stop()

	// Each end's options in order, and the order in which they first appear.
	sent := map[string][]string{}
	var firsts []string
	for _, line := range p.tshark(capture, "tcp.flags.reset == 0", "ip.src", "tcp.options") {
		source, options, _ := strings.Cut(line, " ")
		name, option := names[source], lmdrOption(t, options)
		sent[name] = slices.Compact(append(sent[name], option))
		if event := name + " " + option; option != "none" && !slices.Contains(firsts, event) {
			firsts = append(firsts, event)
		}
	}
	wantEnds := func(what string, got []string, first string, last ...string) {
		if len(got) <= len(last) || got[0] != first || !slices.Equal(got[len(got)-len(last):], last) {
			t.Errorf("%s: %q, want %q first and %q last", what, got, first, last)
		}
	}
	wantEnds("A sent", sent["A"], "CNTR=7 ECNT=7", "none", "CNTR=5 ECNT=2", "none")
	wantEnds("B sent", sent["B"], "CNTR=7 ECNT=7", "none", "CNTR=2 ECNT=5", "none")
	wantEnds("the order", firsts, "A CNTR=7 ECNT=7", "B CNTR=2 ECNT=5", "A CNTR=5 ECNT=2")
}
