package link

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// readCapture returns a pcap file's link type and packets.
func readCapture(t *testing.T, path string) (linkType uint32, packets []string) {
	t.Helper()
	data, err := os.ReadFile(path)
	must.Succeed(t, err)
	if string(data[:8]) != "\xd4\xc3\xb2\xa1\x02\x00\x04\x00" {
		t.Fatalf("the file starts with % x", data[:8])
	}
	for rest := data[24:]; len(rest) > 0; {
		kept, original := binary.LittleEndian.Uint32(rest[8:]), binary.LittleEndian.Uint32(rest[12:])
		if kept != original {
			t.Fatalf("%d of %d bytes were kept", kept, original)
		}
		packets, rest = append(packets, string(rest[16:16+kept])), rest[16+kept:]
	}
	return binary.LittleEndian.Uint32(data[20:]), packets
}

func TestCaptureIsWholeWhileOpen(t *testing.T) {
	for ethernet, wantType := range map[bool]uint32{false: 101, true: 1} {
		path := filepath.Join(t.TempDir(), "link.pcap")
		c, err := createCapture(path, ethernet, nil)
		must.Succeed(t, err)
		c.record([]byte("head"), []byte("tail"))
		c.record([]byte("next"))
		if linkType, got := readCapture(t, path); linkType != wantType || !slices.Equal(got, []string{"headtail", "next"}) {
			t.Errorf("got type %d with %q", linkType, got)
		}
		must.Succeed(t, c.close())
	}
}

func TestCaptureReportsWhatItLost(t *testing.T) {
	_, err := createCapture(filepath.Join(t.TempDir(), "missing", "link.pcap"), false, nil)
	must.FailWith(t, err, "a file that you can write")

	var logged []string
	c, err := createCapture(filepath.Join(t.TempDir(), "link.pcap"), false, func(line string) { logged = append(logged, line) })
	must.Succeed(t, err)
	must.Succeed(t, c.file.Close())
	c.record([]byte("lost"))
	c.record([]byte("lost too"))
	if len(logged) != 1 || !strings.Contains(logged[0], "the capture has stopped") {
		t.Errorf("logged %q before the end, want one warning", logged)
	}
	must.FailWith(t, c.close(), "the capture is incomplete: write")
}
