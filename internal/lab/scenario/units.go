package scenario

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/uto-stack/uto-stack/internal/duration"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

const (
	megabyte    = 1_000_000
	largestSize = 1e12
	// leastMTU is the size of packet that every IPv4 host must accept (RFC 791, 3.1).
	leastMTU = 576
	// none switches a model off, or removes a limit.
	none = "none"
)

var (
	numberAndUnit = regexp.MustCompile(`^([0-9]*\.?[0-9]+)[\s\p{Zs}]*(\D*)$`)
	// A capital B means bytes, so MBps is no rate, and Mb no size.
	rateUnit  = regexp.MustCompile(`^([kKmMgG]?)(?:[bB]it(?:/s)?|bps|b/s)$`)
	prefixes  = map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
	sizeUnits = map[string]float64{"B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}
)

// quantity returns NaN, which is within no range, for what is no number.
func quantity(text string) (number float64, unit string) {
	if parts := numberAndUnit.FindStringSubmatch(text); parts != nil {
		if number, err := strconv.ParseFloat(parts[1], 64); err == nil {
			return number, parts[2]
		}
	}
	return math.NaN(), ""
}

func parseRate(text string) (emulator.Rate, error) {
	number, unit := quantity(text)
	if parts := rateUnit.FindStringSubmatch(unit); parts != nil {
		if bits := number * prefixes[strings.ToLower(parts[1])]; bits >= 1e3 && bits <= 100e9 {
			return emulator.Rate(math.Round(bits)), nil
		}
	}
	return 0, errors.New("give a rate from 1kbit to 100Gbit, such as 20Mbit")
}

func parseSize(text string) (int64, error) {
	number, unit := quantity(text)
	if size := number * sizeUnits[unit]; size >= 1 && size <= largestSize {
		return int64(math.Round(size)), nil
	}
	return 0, errors.New("give a size from 1B to 1000GB, such as 10MB or 64KiB")
}

func parseBuffer(text string) (int, error) {
	size, err := parseSize(text)
	if err != nil || size < 4<<10 || size > 1<<30 {
		return 0, errors.New("give a size from 4KiB to 1GiB, such as 256KiB")
	}
	return int(size), nil
}

// parseMTU takes a bare number too, as that is how an MTU is usually written.
func parseMTU(text string) (int, error) {
	size, unit := quantity(text)
	if (unit == "" || unit == "B") && size >= leastMTU && size <= math.MaxUint16 && size == math.Trunc(size) {
		return int(size), nil
	}
	return 0, fmt.Errorf("give a size in bytes from %d to %d, such as 1280", leastMTU, math.MaxUint16)
}

func parseShare(text string) (float64, error) {
	if number, unit := quantity(text); text == "0" || unit == "%" && number <= 100 {
		return number / 100, nil
	}
	return 0, errors.New("give a share from 0% to 100%, such as 0.5%")
}

func parseTime(text string) (time.Duration, error) {
	if number, unit := quantity(text); unit != "" {
		text = strconv.FormatFloat(number, 'f', -1, 64) + unit
	}
	d, err := duration.Parse(text)
	if err != nil || d > longestTime {
		return 0, errors.New("give a time with a unit, up to 365d, such as 80ms, 1.5s, 2h or 3d")
	}
	return d, nil
}

func parsePositiveTime(text string) (time.Duration, error) {
	d, err := parseTime(text)
	if err != nil || d == 0 {
		return 0, errors.New("give a time above zero with a unit, such as 5ms")
	}
	return d, nil
}

// amount is the size of a queue or of a token bucket. One of its fields is set.
type amount struct {
	time           time.Duration
	packets, bytes int
	// products counts bandwidth-delay products.
	products float64
}

func parseBucket(text string) (amount, error) {
	if d, err := parsePositiveTime(text); err == nil {
		return amount{time: d}, nil
	}
	if size, err := parseSize(text); err == nil && size <= math.MaxInt32 {
		return amount{bytes: int(size)}, nil
	}
	return amount{}, errors.New("give a time above zero such as 100ms, or a size up to 2GB such as 125KB")
}

func parseQueue(text string) (amount, error) {
	if d, err := parseTime(text); err == nil {
		return amount{time: d}, nil
	}
	if count, unit := quantity(text); (unit == "p" || unit == "packets") && count >= 1 && count <= math.MaxInt32 && count == math.Trunc(count) {
		return amount{packets: int(count)}, nil
	}
	if count, unit := quantity(text); strings.EqualFold(unit, "bdp") && count > 0 {
		return amount{products: count}, nil
	}
	if size, err := parseBucket(text); err == nil && size.bytes >= (emulator.Params{}).LargestPacket() {
		return size, nil
	}
	return amount{}, errors.New("give a time such as 100ms, a whole number of packets from 1p such as 100p, a size from 1500B to 2GB such as 150KB, or bandwidth-delay products such as 2bdp")
}

func parseBurstLength(text string) (float64, error) {
	if length, unit := quantity(text); (unit == "" || unit == "p" || unit == "packets") && length >= 1 && length <= math.MaxInt32 {
		return length, nil
	}
	return 0, errors.New("give the mean number of packets lost in a row, from 1 up, such as 4")
}

// parseSwitch takes YAML's words for true and false, of version 1.1 too.
func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, errors.New("give true or false")
}

// orNone lets a value be none, which stands for zero.
func orNone[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(text string) (value T, err error) {
		if text == none {
			return value, nil
		}
		value, err = parse(text)
		if err != nil {
			err = fmt.Errorf("%w, or %s", err, none)
		}
		return value, err
	}
}

func parseCount(text string) (int, error) {
	count, err := strconv.ParseInt(text, 10, 32)
	if err != nil || count < 1 {
		return 0, errors.New("give a whole number from 1 up")
	}
	return int(count), nil
}

// parseLine makes one line of a text, with nothing that a terminal would obey.
func parseLine(text string) (string, error) {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " "), nil
}

func oneOf[T any](choices map[string]T) func(string) (T, error) {
	return func(text string) (T, error) {
		choice, ok := choices[text]
		if !ok {
			return choice, fmt.Errorf("choose from %s", strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
		}
		return choice, nil
	}
}
