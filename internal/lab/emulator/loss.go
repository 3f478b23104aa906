package emulator

import "fmt"

// GilbertElliott loses packets in bursts. The link is in a good or a bad state,
// which may change with each packet. It starts in the good one.
type GilbertElliott struct {
	// P is the chance to go from good to bad, and R the chance to go back.
	P, R float64
	// LossBad and LossGood are the shares of the packets lost in each state.
	LossBad, LossGood float64
}

// lossModel returns the zero value if each loss is independent of the others.
func (p Params) lossModel() GilbertElliott {
	if p.LossBurst == 0 || p.Loss == 0 {
		return p.GilbertElliott
	}
	// The bad state lasts 1/R packets, and takes P/(P+R) of them all.
	r := 1 / p.LossBurst
	return GilbertElliott{P: r * p.Loss / (1 - p.Loss), R: r, LossBad: 1}
}

func (p Params) validateLossBurst() error {
	if p.LossBurst == 0 {
		return nil
	}
	if valid := p.LossBurst >= 1; !valid {
		return fmt.Errorf("a burst cannot lose %v packets: give 1 or more", p.LossBurst)
	}
	// At least one packet passes between two bursts.
	if most := p.LossBurst / (p.LossBurst + 1); p.Loss > most {
		return fmt.Errorf("bursts of %v packets can lose at most %.4g%%: lower the loss, or lengthen the bursts", p.LossBurst, 100*most)
	}
	return nil
}

// loses decides the fate of one packet.
func (l *Link) loses() bool {
	m := l.params.lossModel()
	switch {
	case m == GilbertElliott{}:
		l.bad = false
		return l.chance(l.params.Loss)
	case l.bad:
		l.bad = !l.chance(m.R)
	default:
		l.bad = l.chance(m.P)
	}
	if l.bad {
		return l.chance(m.LossBad)
	}
	return l.chance(m.LossGood)
}
