package wgconf

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func repeat(count int, item func(i int) string) string {
	var text strings.Builder
	for i := range count {
		text.WriteString(item(i))
	}
	return text.String()
}

func nthPeer(i int) string {
	k := Key{31: 1}
	binary.BigEndian.PutUint32(k[:], uint32(i))
	return "[Peer]\nPublicKey = " + k.base64() + "\n"
}

func nthAddress(i int) string { return fmt.Sprintf("10.%d.%d.%d, ", 1+i>>16, byte(i>>8), byte(i)) }

func TestFilesAtTheLimitsAreReadAndLargerOnesRefused(t *testing.T) {
	for _, c := range []struct {
		start string
		item  func(int) string
		most  int
		want  string
	}{
		{"", nthPeer, maxPeers, "limit of 10000 peers"},
		{peerText + "AllowedIPs = ", nthAddress, 100_000, "AllowedIPs is above the limit of 100000"},
		{"", func(i int) string { return "Address = " + nthAddress(i) + "\n" }, 255, "Address is above the limit of 256"},
		{"", func(i int) string { return nthPeer(i) + "Endpoint = a.test:1\n" }, 2000, "Endpoint is above the limit of 2000"},
		{"DNS = ", nthAddress, 256, "DNS is above the limit of 256"},
	} {
		text := interfaceText + c.start + repeat(c.most, c.item)
		_, err := parse("f", []byte(text))
		must.Succeed(t, err)
		_, err = parse("f", []byte(text+c.item(c.most)))
		must.FailWith(t, err, c.want)
	}
}

func TestWarningsAreBounded(t *testing.T) {
	f := must.Get(parse("f", []byte(interfaceText+strings.Repeat("PostUp = a\n", 1000))))
	if len(f.Warnings) != maxWarnings+1 || !strings.Contains(f.Warnings[maxWarnings], "more warnings") {
		t.Errorf("got %d warnings", len(f.Warnings))
	}
}

func BenchmarkLargestFile(b *testing.B) {
	for name, c := range map[string]struct{ start, filler string }{
		"peers":     {"", "[Peer]\n"},
		"newlines":  {"", "\n"},
		"commands":  {"", "PreUp=\n"},
		"one word":  {"", "a"},
		"words":     {"", "a "},
		"slashes":   {"Address=", "/"},
		"addresses": {peerText + "AllowedIPs=", "::,"},
		"endpoints": {peerText, "Endpoint=" + strings.Repeat(strings.Repeat("a", 60)+".", 4) + ":1\n"},
	} {
		text := []byte(interfaceText + c.start + strings.Repeat(c.filler, maxFileBytes/len(c.filler)))
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = parse("f", text)
			}
		})
	}
}
