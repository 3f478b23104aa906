// Package textfile reads text as editors save it: UTF-8 or UTF-16, with or
// without a byte-order mark.
package textfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"slices"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// ErrTooLarge means that a file is longer than its reader allows.
var ErrTooLarge = errors.New("too large")

// ReadAll returns the bytes of r, undecoded, if there are at most limit.
func ReadAll(r io.Reader, limit int) ([]byte, error) {
	// A buffer of the file's size is never copied to grow.
	raw := bytes.NewBuffer(make([]byte, 0, max(0, min(sizeOf(r), int64(limit)))+bytes.MinRead))
	_, err := raw.ReadFrom(io.LimitReader(r, int64(limit)+1))
	if raw.Len() > limit {
		return nil, ErrTooLarge
	}
	return raw.Bytes(), err
}

// sizeOf returns zero if the size is unknown.
func sizeOf(r io.Reader) int64 {
	file, ok := r.(fs.File)
	if !ok {
		return 0
	}
	info, err := file.Stat()
	if err != nil {
		return 0
	}
	return info.Size()
}

// Decode returns a file's bytes as UTF-8 with no byte-order mark. It leaves
// invalid UTF-8 as it is. The result may share the memory of raw.
func Decode(raw []byte) ([]byte, error) {
	found := Encoding(raw)
	if found == encoding.Nop {
		return slices.Clip(bytes.TrimPrefix(raw, []byte("\ufeff"))), nil
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(found.NewDecoder()), raw)
	return text, err
}

// Encoding returns the encoding of a file's bytes. It writes no byte-order
// mark, so it suits text that is appended to the file.
func Encoding(raw []byte) encoding.Encoding {
	// In UTF-16 the high byte of each ASCII character is zero, and UTF-8 text has no zeros.
	var zeros [2]int
	for i, b := range raw {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(raw, []byte("\xff\xfe")), zeros[1]-zeros[0] > len(raw)/4:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(raw, []byte("\xfe\xff")), zeros[0]-zeros[1] > len(raw)/4:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}
