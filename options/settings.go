package options

import (
	"errors"
	"fmt"
	"time"
)

// What a zero field of [UTO] stands for.
const (
	defaultAdvertise = 15 * time.Minute  // about what Linux's default tcp_retries2 gives
	defaultMin       = 100 * time.Second // the least that RFC 5482, 3.1 advises
	defaultMax       = 24 * time.Hour    // our choice: it covers a night without a network
)

// UTO sets up the User Timeout Option (RFC 5482). The zero value is off.
type UTO struct {
	// Advertise is ADV_UTO, the wait asked of the peer. Zero means 15 minutes.
	Advertise time.Duration
	// Min is L_LIMIT. Zero means 100 seconds, or Max if that is less.
	Min time.Duration
	// Max is U_LIMIT. Zero means 24 hours, or Min if that is more.
	Max time.Duration
	// Enabled is ENABLED: the option is sent, and the peer's is read.
	Enabled bool
	// Fixed clears CHANGEABLE: the peer's value is reported, but not adopted.
	Fixed bool
	// Authenticated says that the application knows who the peer is. Max then
	// stands in place of the limits of [UTOPolicy], and the peer is trusted.
	Authenticated bool
	// StrictKeepAlive delays the first keep-alive probe until the timeout has
	// passed, as section 4.2 has it. A NAT may forget the flow meanwhile.
	StrictKeepAlive bool
	// Draft03 reads zero seconds as "don't care" (draft -03, section 3.4).
	Draft03 bool
	// DontCare advertises zero seconds in place of Advertise. It needs Draft03.
	DontCare bool
}

// Validate reports the first setting that cannot be used.
func (u UTO) Validate() error {
	switch {
	case u.Advertise < 0 || u.Min < 0 || u.Max < 0:
		return errors.New("a UTO duration is negative: give a positive one, or zero for the default")
	case u.Advertise > MaxUTO:
		return fmt.Errorf("the advertised timeout %v does not fit in the option: give at most %v", u.Advertise, MaxUTO)
	case u.Max != 0 && u.Min > u.Max:
		return fmt.Errorf("the lower UTO limit %v is above the upper limit %v: lower the one or raise the other", u.Min, u.Max)
	case u.DontCare && !u.Draft03:
		return errors.New(`RFC 5482 has no "don't care" value: turn on draft -03 mode, or advertise a timeout`)
	}
	return nil
}

// LMDR sets up the option of draft-swami-tcp-lmdr-07. The zero value is off.
// A host that is told of its own move resets with or without the option.
type LMDR struct {
	// Enabled offers the option in the handshake.
	Enabled bool
	// Kind is the draft's 25 (also meant by zero), or 253 or 254 (RFC 6994).
	Kind uint8
	// ExperimentID goes with kinds 253 and 254. Both ends must use the same.
	ExperimentID uint16
}

// Validate reports the first setting that cannot be used.
func (l LMDR) Validate() error {
	switch {
	case l.experimental() && l.ExperimentID == 0:
		return fmt.Errorf("LMDR kind %d is shared between experiments: give an experiment ID", l.Kind)
	case l.experimental():
		return nil
	case l.Kind != 0 && l.Kind != kindLMDR:
		return fmt.Errorf("LMDR cannot use option kind %d: choose 25, 253 or 254", l.Kind)
	case l.ExperimentID != 0:
		return errors.New("LMDR kind 25 has no experiment ID: choose kind 253 or 254, or drop the ID")
	}
	return nil
}

func (l LMDR) experimental() bool {
	return l.Kind == kindExperiment1 || l.Kind == kindExperiment2
}
