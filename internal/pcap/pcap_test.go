package pcap

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

func TestFormats(t *testing.T) {
	for format, want := range map[Format]string{
		{Ethernet: true, SnapLength: 3}:    "d4c3b2a1 02000400 00000000 00000000 03000000 01000000 07000000 02000000 03000000 08000000 616263",
		{Nanoseconds: true, SnapLength: 4}: "4d3cb2a1 02000400 00000000 00000000 04000000 65000000 07000000 00080000 03000000 08000000 616263",
	} {
		var file bytes.Buffer
		NewWriter(&file, format).Record(time.Unix(7, 2048), 5, []byte("a"), []byte("bc"))
		if got := fmt.Sprintf("%x", file.Bytes()); got != strings.ReplaceAll(want, " ", "") {
			t.Errorf("%+v: got %s, want %s", format, got, want)
		}
	}
}

// secondWriteFails counts the writes.
type secondWriteFails int

func (n *secondWriteFails) Write(p []byte) (int, error) {
	*n++
	if *n == 2 {
		return 1, io.ErrShortWrite
	}
	return len(p), nil
}

func TestNothingFollowsHalfARecord(t *testing.T) {
	var writes secondWriteFails
	w := NewWriter(&writes, Format{})
	w.Record(time.Time{}, 0, []byte("cut"))
	w.Record(time.Time{}, 0, []byte("next"))
	if writes != 2 || w.Size != 24 || w.Err == nil {
		t.Errorf("%d writes, %d whole bytes, error %v: want 2, the header's 24, and the failure", writes, w.Size, w.Err)
	}
}
