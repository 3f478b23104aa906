package report

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/duration"
)

// quantity is a swept value that is a number. Those of one kind compare by their size.
type quantity struct {
	kind string
	size float64
	// unit is as the user wrote it, and scale is its size.
	unit  string
	scale float64
}

var (
	numberAndUnit = regexp.MustCompile(`^([0-9]*\.?[0-9]+)[\s\p{Zs}]*([\pL%/]*)$`)
	prefixedUnit  = regexp.MustCompile(`^(?:([kKmMgG])(i?))?(B|[bB]it(?:/s)?|bps|b/s)$`)
)

func parseQuantity(text string) (quantity, bool) {
	parts := numberAndUnit.FindStringSubmatch(text)
	if parts == nil {
		d, err := duration.Parse(text) // Such as 1m30s.
		return quantity{"time", d.Seconds(), "s", 1}, err == nil
	}
	q := quantity{kind: parts[2], unit: parts[2], scale: 1}
	if d, err := duration.Parse("1" + q.unit); err == nil {
		q.kind, q.scale = "time", d.Seconds()
	} else if unit := prefixedUnit.FindStringSubmatch(q.unit); unit != nil {
		q.kind = "rate"
		if unit[3] == "B" {
			q.kind = "size"
		}
		base := map[string]float64{"": 1000, "i": 1024}[unit[2]]
		q.scale = math.Pow(base, float64(slices.Index([]string{"", "k", "m", "g"}, strings.ToLower(unit[1]))))
	}
	number, err := strconv.ParseFloat(parts[1], 64)
	q.size = number * q.scale
	return q, err == nil
}

// onOneScale returns the values in the unit of the middle one, if they are
// numbers of one kind and not all the same. A zero is of any kind.
func onOneScale(values []string) (numbers []float64, unit string, ok bool) {
	var positive []quantity
	for _, text := range values {
		q, ok := parseQuantity(text)
		if !ok {
			return nil, "", false
		}
		numbers = append(numbers, q.size)
		if q.size > 0 {
			positive = append(positive, q)
		}
	}
	if slices.Min(numbers) == slices.Max(numbers) || slices.ContainsFunc(positive, func(q quantity) bool { return q.kind != positive[0].kind }) {
		return nil, "", false
	}
	slices.SortStableFunc(positive, func(a, b quantity) int { return cmp.Compare(a.size, b.size) })
	middle := positive[len(positive)/2]
	for i := range numbers {
		numbers[i] /= middle.scale
	}
	return numbers, middle.unit, true
}
