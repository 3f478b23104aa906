package scenario

import (
	"strconv"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// trace reads a Mahimahi trace.
func (f *File) trace(path string) (*emulator.Trace, error) {
	path = f.locate(path)
	if t := f.traces[path]; t != nil {
		return t, nil
	}
	text, err := readPart(path, &f.traceBytes, mostTraceBytes, "the traces are above the limit of %d MB: shorten them, as they loop")
	if err != nil {
		return nil, err
	}
	f.traces[path], err = parseTrace(path, text)
	return f.traces[path], err
}

func parseTrace(path string, text []byte) (*emulator.Trace, error) {
	// A list that grew line by line would take several times its size.
	count, last := 0, 1
	for last = range filledLines(text) {
		count++
	}
	times := make([]time.Duration, 0, count)
	for number, line := range filledLines(text) {
		millis, err := strconv.ParseInt(string(line), 10, 64)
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
		return nil, mistake{path, last, err}
	}
	return t, nil
}
