package lab

import (
	"cmp"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// send starts a transfer that needs no request.
func (f *flow) send() {
	left := cmp.Or(f.Bytes, sim.Endless)
	if f.Stop != 0 && f.Bytes == 0 {
		if f.stopped() {
			f.sender.CloseWrite()
			return
		}
		// A full send buffer would keep a slow path busy long after the stop.
		f.sender.Lazy = true
		f.net.At(f.Stop, func() {
			f.sender.StopSending()
			f.sender.CloseWrite()
		})
	}
	size, interval := left, time.Duration(0)
	if f.Rate != 0 {
		size, interval = f.Writes()
	}
	var write func()
	write = func() {
		if f.sender.Ended() || f.Bytes == 0 && f.stopped() {
			return
		}
		n := min(size, left)
		left -= n
		f.sender.Send(n)
		if left > 0 {
			f.net.After(interval, write)
		} else {
			f.sender.CloseWrite()
		}
	}
	write()
}

func (f *flow) stopped() bool { return f.Stop != 0 && f.net.Now() >= f.Stop }
