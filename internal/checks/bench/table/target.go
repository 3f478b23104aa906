package table

import "fmt"

// Target is a bound on a figure. The zero value stands for none, and has empty cells.
type Target struct {
	sign  string
	Limit float64
}

// AtLeast returns a lower bound.
func AtLeast(limit float64) Target { return Target{"≥", limit} }

// AtMost returns an upper bound.
func AtMost(limit float64) Target { return Target{"≤", limit} }

// Met reports whether a figure keeps to the bound. That of a failed run never does.
func (t Target) Met(value float64) bool {
	return t.sign == "≥" && value >= t.Limit || t.sign == "≤" && value <= t.Limit
}

func (t Target) String() string {
	if t.sign == "" {
		return ""
	}
	return fmt.Sprint(t.sign, " ", t.Limit)
}

// Verdict is the cell that says whether a figure meets the target.
func (t Target) Verdict(value float64) string {
	switch {
	case t.sign == "":
		return ""
	case t.Met(value):
		return "yes"
	}
	return "**no**"
}
