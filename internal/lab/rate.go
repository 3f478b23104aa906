package lab

import "strings"

// RateUnit returns the unit that suits a rate in Mbit/s, and the factor that converts to it.
func RateUnit(mbit float64) (name string, factor float64) {
	switch {
	case mbit < 1e-3:
		return "bit/s", 1e6
	case mbit < 1:
		return "kbit/s", 1e3
	}
	return "Mbit/s", 1
}

// scaledFormat returns the format to print the figure in, and the factor for its values.
func (f Figure) scaledFormat() (format string, factor float64) {
	number, isRate := strings.CutSuffix(f.Format, " Mbit/s")
	if !isRate || f.Value == nil {
		return f.Format, 1
	}
	name, factor := RateUnit(*f.Value)
	if name == "bit/s" {
		number = "%.0f" // A report keeps no finer rate.
	}
	return number + " " + name, factor
}
