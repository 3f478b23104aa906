package scenario

import (
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/textfile"
)

// trace reads a Mahimahi trace, whose path counts from the scenario's folder.
func (f *File) trace(path string) (*emulator.Trace, error) {
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(f.path), path)
	}
	if t := f.traces[path]; t != nil {
		return t, nil
	}
	text, err := readText(path, mostTraceBytes-f.traceBytes)
	if errors.Is(err, textfile.ErrTooLarge) {
		return nil, fmt.Errorf("the traces are above the limit of %d MB: shorten them, as they loop", mostTraceBytes/megabyte)
	} else if err != nil {
		return nil, fmt.Errorf("%w: give its path from the scenario's folder", err)
	}
	f.traceBytes += len(text)
	f.traces[path], err = parseTrace(path, string(text))
	return f.traces[path], err
}

func parseTrace(path, text string) (*emulator.Trace, error) {
	var (
		times  []time.Duration
		number int
	)
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		millis, err := strconv.ParseInt(line, 10, 64)
		if err != nil || millis < 0 || millis > longestTraceLap.Milliseconds() {
			return nil, mistakef(path, number, "%.40q is no time of a trace: give whole milliseconds up to a day, one a line", line)
		}
		at := time.Duration(millis) * time.Millisecond
		if len(times) > 0 && at < times[len(times)-1] {
			return nil, mistakef(path, number, "%d is before the line above: list the times in order", millis)
		}
		times = append(times, at)
	}
	t, err := emulator.NewTrace(times)
	if err != nil {
		return nil, mistake{path, max(number, 1), err}
	}
	return t, nil
}
