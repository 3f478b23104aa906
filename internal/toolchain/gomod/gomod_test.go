package gomod

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

const tidy = "// About it.\nmodule a // name\n\ngo 1.24 // old\n\nrequire (\n\tb.example/b v1.0.0 // why\n)\n"

func TestStripRestoresEveryByte(t *testing.T) {
	for _, text := range []string{
		tidy, strings.ReplaceAll(tidy, "\n", "\r\n"), strings.TrimSpace(tidy), tidy + "\n\n// The end.  \n\n",
		"module a", "module   a\ngo 1.27.3\n", "module a\ngo\t1.21\n",
	} {
		raised := must.Get(must.Get(Parse("go.mod", []byte(text))).RaiseGo())
		edited := must.Get(raised.Append(Mark("require c.example/c v0.1.0", ""), Mark(`replace c.example/c => "/a b"`, "note")))
		if note, _ := Marked(edited.Replace[0].Syntax); note != "note" || edited.Go.Version < LeastGo {
			t.Errorf("%q became %q", text, edited.Text)
		}
		if strings.Contains(text, "\r") && strings.Count(edited.Text, "\r\n") != strings.Count(edited.Text, "\n") {
			t.Errorf("mixed line ends in %q", edited.Text)
		}
		if got := must.Get(edited.Strip()).Text; got != text {
			t.Errorf("%q came back as %q", text, got)
		}
	}
}

func TestStripKeepsLaterChanges(t *testing.T) {
	const later = "module a\n\ngo 1.27 // uto-stack fork apply: was 1.24\n\nrequire (\n\tb.example/b v1.0.0\n" +
		"\tc.example/c v0.1.0 // indirect; uto-stack fork apply\n\td.example/d v1.0.0\n)\n"
	const want = "module a\n\ngo 1.27\n\nrequire (\n\tb.example/b v1.0.0\n\td.example/d v1.0.0\n)\n"
	if got := must.Get(must.Get(Parse("go.mod", []byte(later))).Strip()).Text; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOtherEncodingsReadAsUTF8(t *testing.T) {
	const text = "module a // \u00e9\U0001f600\r\n"
	var little, big []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		little, big = binary.LittleEndian.AppendUint16(little, unit), binary.BigEndian.AppendUint16(big, unit)
	}
	for _, data := range [][]byte{[]byte("\ufeff" + text), little, big} {
		if got := must.Get(Parse("go.mod", data)).Text; got != text {
			t.Errorf("%q reads as %q", data, got)
		}
	}
}
