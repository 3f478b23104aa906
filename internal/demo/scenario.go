package demo

import (
	"errors"
	"fmt"
	"time"

	"github.com/uto-stack/uto-stack/internal/emulator"
	"github.com/uto-stack/uto-stack/internal/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const roundTrip = 80 * time.Millisecond

// scenario is a download by a mobile client, and the trouble that it meets.
type scenario struct {
	title string
	path  emulator.Config
	size  int64
	// sendBuffer, unless zero, bounds the server's window.
	sendBuffer int
	// trouble is played at start. The measurement runs from clear, when the
	// path works again, to end.
	trouble           func(*sim.Net) error
	start, clear, end time.Duration
	rows              []row
}

var outage = scenario{
	title: "UTO: a 2 h outage. The server would wait 15 min, and the client asks it for 3 h.",
	path:  emulator.Symmetric(2*emulator.Mbit, roundTrip, 100*time.Millisecond),
	size:  1e6,
	trouble: func(n *sim.Net) error {
		n.Path.Outage(2 * time.Hour)
		n.After(2*time.Hour, n.Client.LinkUp)
		return nil
	},
	start: 2 * time.Second, clear: 2*time.Hour + 2*time.Second, end: 3 * time.Hour,
	rows: []row{outcomeRow, deliveredRow, resumeRow},
}

var spikes = scenario{
	title: "Eifel: a 10 Mbit/s link holds all packets for 1.5 s in every 3 s, and loses none.",
	path:  emulator.Symmetric(10*emulator.Mbit, roundTrip, 3*time.Second),
	size:  sim.Endless,
	// A larger window would fill the queue, and push the RTO beyond the spikes.
	sendBuffer: 256 << 10,
	trouble: func(n *sim.Net) error {
		for i := range 3 {
			n.After(time.Duration(i)*3*time.Second, func() { n.Path.Stall(1500 * time.Millisecond) })
		}
		return nil
	},
	start: 3 * time.Second, clear: 3 * time.Second, end: 12 * time.Second,
	rows: []row{goodputRow, resentRow, undoneRow},
}

var handover = scenario{
	title: "LMDR: the client moves from 2 to 50 Mbit/s, with a gap of 0.5 s. The next 3 s:",
	path:  emulator.Symmetric(2*emulator.Mbit, roundTrip, 100*time.Millisecond),
	size:  sim.Endless,
	trouble: func(n *sim.Net) error {
		const gap = 500 * time.Millisecond
		err := n.Path.Handover(emulator.Symmetric(50*emulator.Mbit, roundTrip, 100*time.Millisecond), gap, emulator.Drop)
		n.After(gap, n.Client.Moved)
		return err
	},
	start: 5 * time.Second, clear: 5500 * time.Millisecond, end: 8500 * time.Millisecond,
	rows: []row{goodputRow, resumeRow},
}

// result is what one run measured.
type result struct {
	delivered                   int64
	goodput                     float64 // in Mbit/s
	resent                      int     // since the trouble started
	undone                      int     // needless recoveries
	complete, timedOut, resumed bool
	gaveUpAfter, resumedAfter   time.Duration
}

func (s scenario) compare() (plain, extended result, err error) {
	off := stack.TCP{Plain: true}
	server := stack.TCP{UTO: stack.UTO{Enabled: true}, LMDR: stack.LMDR{Enabled: true}}
	client := server
	client.UTO.Advertise = 3 * time.Hour
	if plain, err = s.run(off, off); err == nil {
		extended, err = s.run(client, server)
	}
	return plain, extended, err
}

func (s scenario) run(clientTCP, serverTCP stack.TCP) (r result, err error) {
	n, err := sim.New(sim.Config{
		Path:   s.path,
		Client: sim.HostConfig{TCP: clientTCP},
		Server: sim.HostConfig{TCP: serverTCP, SendBuffer: s.sendBuffer},
	})
	if err != nil {
		return r, fmt.Errorf("set up the simulation: %w", err)
	}
	defer n.Close()
	client, server, err := n.Connect()
	if err != nil {
		return r, err
	}
	n.Watch = func(seg sim.Segment) {
		if seg.Resent && seg.At >= s.start {
			r.resent++
		}
	}
	server.Send(s.size)
	server.CloseWrite()
	n.RunTo(s.start)
	if err := s.trouble(n); err != nil {
		return r, err
	}
	n.RunTo(s.end)
	if !client.Intact() {
		return r, errors.New("the download arrived damaged: this is a bug, please report it")
	}
	r.delivered, r.complete, r.goodput = client.Received(), client.EOF(), client.Goodput(s.clear, s.end)
	r.timedOut, r.gaveUpAfter = server.TimedOut(), server.EndedAt()-s.start
	r.undone = server.Info().Eifel.Undos
	r.resumedAfter, r.resumed = client.WaitAfter(s.clear)
	return r, nil
}
