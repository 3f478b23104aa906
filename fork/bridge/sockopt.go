package bridge

import (
	"errors"
	"math"
	"time"

	"github.com/uto-stack/uto-stack/options"
)

// SocketOption is an option at level IPPROTO_TCP. include/uto_stack.h has the
// same numbers, which are far from Linux's.
type SocketOption int

// The values are ints: seconds, but for the flag optionChangeable.
const (
	optionAdvertised SocketOption = 54820 + iota
	optionChangeable
	optionRemote
	optionEffective
)

// The errors of socket options stand for ENOPROTOOPT and EINVAL.
var (
	ErrNoOption    = errors.New("the socket has no such option")
	errOptionValue = errors.New("the option's value is out of range")
)

// Known reports whether o is one of ours.
func (o SocketOption) Known() bool { return o >= optionAdvertised && o <= optionEffective }

// Get returns the option's value on an endpoint with these settings and state.
func (o SocketOption) Get(s Settings, state UTOInfo) (int32, error) {
	switch {
	case s.Plain:
	case o == optionAdvertised:
		return seconds(state.Advertised), nil
	case o == optionChangeable && !s.UTO.Fixed && s.UserTimeout == 0:
		return 1, nil
	case o == optionChangeable:
		return 0, nil
	case o == optionRemote:
		return seconds(state.Remote), nil
	case o == optionEffective:
		return seconds(state.Effective), nil
	}
	return 0, ErrNoOption
}

// Set changes s. Like the size of a buffer in Linux, a timeout above the
// operator's limit is cut down to it and is no error.
func (o SocketOption) Set(s *Settings, value int32) error {
	switch {
	case s.Plain || o != optionAdvertised && o != optionChangeable:
		return ErrNoOption
	case value < 0 || o == optionChangeable && value > 1:
		return errOptionValue
	case o == optionAdvertised:
		_, longest := s.UTO.Limits()
		s.UTO.Enabled, s.UTO.DontCare = value > 0, false
		s.UTO.Advertise = min(time.Duration(value)*time.Second, longest, options.MaxUTO)
	case value == 0:
		s.UTO.Fixed = true
	default:
		s.UTO.Fixed, s.UserTimeout = false, 0
	}
	return nil
}

// seconds rounds up, as zero means none.
func seconds(d time.Duration) int32 {
	return int32(min(math.Ceil(d.Seconds()), math.MaxInt32))
}
