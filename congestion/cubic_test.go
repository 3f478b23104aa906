package congestion

import (
	"math"
	"testing"
	"time"
)

// plateau is K (RFC 9438, 4.2) after a loss at a window.
func plateau(wMax float64) time.Duration {
	return time.Duration(math.Cbrt(wMax*(1-cubicBeta)/cubicC) * float64(time.Second))
}

func TestCubicFollowsItsCurve(t *testing.T) {
	f := avoiding(t, Cubic, 200)
	wMax := f.recoverFrom(1)
	k := plateau(wMax)
	for step := range 5 {
		want := wMax + cubicC*math.Pow((k*time.Duration(step-2)/2).Seconds(), 3)
		between(t, "cwnd", f.window(), 0.97*want, 1.03*want)
		f.run(k / 2)
	}
}

// RFC 9438, 4.7.
func TestLossBelowThePlateauLowersItFurther(t *testing.T) {
	f := avoiding(t, Cubic, 200)
	first := f.recoverFrom(1)
	between(t, "W_max", f.Detail().CubicWMax, first, first+1)
	second := f.recoverFrom(1)
	between(t, "W_max, to the window", f.Detail().CubicWMax/second, 0.84, 0.86)
}

// RFC 9438, 5.8.
func TestCurveStandsStillWhileTheWindowIsNotInUse(t *testing.T) {
	for name, pause := range map[string]func(*flow){
		"a trickle": func(f *flow) { f.finish(); f.trickle(1, roundTrip/2, 20*time.Second) },
		"idle":      func(f *flow) { f.finish(); f.run(20 * time.Second) },
		"a stall":   func(f *flow) { f.stall(20 * time.Second) },
	} {
		f := avoiding(t, Cubic, 100)
		wMax := f.recoverFrom(1)
		f.run(5 * roundTrip)
		pause(f)
		f.bulk(time.Second)
		between(t, "cwnd after "+name, f.window(), 0.6*wMax, wMax)
	}
}

// RFC 9438, 4.8.
func TestTimeoutStartsANewCurve(t *testing.T) {
	f := avoiding(t, Cubic, 100)
	f.recoverFrom(1)
	f.outage(time.Second)
	expect(t, "W_max", f.Detail().CubicWMax, 0)
}
