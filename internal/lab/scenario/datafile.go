package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"path/filepath"

	"github.com/uto-stack/uto-stack/internal/textfile"
)

// locate returns the path of a file that the scenario names, which counts from the scenario's folder.
func (f *File) locate(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.path), path)
}

// readPart reads one of several files that share a limit, and adds its size to
// used. The message tooLarge takes the limit in MB.
func readPart(path string, used *int, limit int, tooLarge string) ([]byte, error) {
	text, err := readText(path, limit-*used)
	if errors.Is(err, textfile.ErrTooLarge) {
		return nil, fmt.Errorf(tooLarge, limit/megabyte)
	} else if err != nil {
		return nil, fmt.Errorf("%w: give its path from the scenario's folder", err)
	}
	*used += len(text)
	return text, nil
}

// filledLines yields each line that is not blank, trimmed, with its number.
func filledLines(text []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		number := 0
		for line := range bytes.Lines(text) {
			number, line = number+1, bytes.TrimSpace(line)
			if len(line) > 0 && !yield(number, line) {
				return
			}
		}
	}
}
