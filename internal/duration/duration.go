// Package duration reads the durations of flags, settings and scenarios.
package duration

import (
	"errors"
	"regexp"
	"strconv"
	"time"
)

var leadingDays = regexp.MustCompile(`^([0-9.]+)d([0-9].*)?$`)

// Parse reads Go's durations, and a count of days before them.
func Parse(text string) (time.Duration, error) {
	const day, longest = 24 * time.Hour, 36500 * 24 * time.Hour
	days, rest := "0", text
	if parts := leadingDays.FindStringSubmatch(text); parts != nil {
		days, rest = parts[1], "0"+parts[2]
	}
	count, badDays := strconv.ParseFloat(days, 64)
	d, badRest := time.ParseDuration(rest)
	switch {
	case badDays != nil || badRest != nil || d < 0:
		return 0, errors.New("give a positive duration with a unit, such as 30s, 15m, 1h30m or 3d")
	case count > float64((longest-d)/day):
		return 0, errors.New("give a duration under 100 years")
	}
	return time.Duration(count*float64(day)) + d, nil
}
