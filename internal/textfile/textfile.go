// Package textfile reads text as editors save it: UTF-8 or UTF-16, with or
// without a byte-order mark.
package textfile

import (
	"bytes"
	"errors"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// ErrTooLarge means that a file is longer than its reader allows.
var ErrTooLarge = errors.New("too large")

// ReadAll returns the bytes of r, undecoded, if there are at most limit.
func ReadAll(r io.Reader, limit int) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if len(raw) > limit {
		return nil, ErrTooLarge
	}
	return raw, err
}

// Decode returns a file's bytes as UTF-8 with no byte-order mark. It leaves
// invalid UTF-8 as it is.
func Decode(raw []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(Encoding(raw).NewDecoder()), raw)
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
