package race

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const keySize, keyPause = 40, 50 * time.Millisecond

// Typing is one run in which the client sends a keystroke soon after the echo of the last.
type Typing struct {
	Path emulator.Config
	Seed uint64
	Keys int
	// Linux says, by side, where the kernel stands in for this stack.
	Linux [2]bool
	// QUIC has quic-go run over UDP in two Linux hosts.
	QUIC bool
}

// Typed is what happened to the keystrokes.
type Typed struct {
	// Arrivals and Echoes are each keystroke's time to the server, and there and back.
	Arrivals, Echoes []time.Duration
	// Resent counts, by side, the packets whose data had been sent before.
	Resent [2]int
}

// opener returns one side's end of the connection, which is closed when the context ends.
type opener func(context.Context) (io.ReadWriter, error)

// Run takes as long as the typing does.
func (y Typing) Run(ctx context.Context) (typed Typed, err error) {
	err = rig.Run(func(t rig.T) {
		r := Race{Linux: y.Linux}
		if y.QUIC {
			r.Linux = [2]bool{true, true}
		}
		client, server := r.newHost(t, scenario.Client, scenario.End{}), r.newHost(t, scenario.Server, scenario.End{})
		var counters [2]streamCounter
		var dial, accept opener
		if y.QUIC {
			dial, accept = overQUIC(t, client.(*linuxHost), server.(*linuxHost), &counters)
		} else {
			dial, accept = overTCP(t, client, server)
		}
		s := scenario.Scenario{Path: y.Path, Duration: rig.Patience + time.Duration(y.Keys)*time.Second}
		hosts := ends{[]host{client}, server, func(ctx context.Context) (err error) {
			typed, err = y.play(ctx, dial, accept)
			return err
		}}
		var wires [2]*lab.Meter
		o, _, err := live.Play(ctx, s, y.Seed, hosts, func(link *realtime.Link, m *lab.Meter) {
			wires = [2]*lab.Meter{m, lab.NewMeter(s, link, link.Path)}
			for _, side := range []scenario.Side{scenario.Client, scenario.Server} {
				wires[side].Only = sentBy(side, addrs[scenario.Client])
			}
		})
		rig.Check(t, err)
		if o.ClientTime == nil {
			t.Fatalf("the typing was not over after %v", s.Duration)
		}
		for side := range wires {
			typed.Resent[side] = wires[side].Waste().Resent
			if y.QUIC {
				typed.Resent[side] = int(counters[side].packets.Load()) - y.Keys
			}
		}
	})
	return typed, err
}

func overTCP(t rig.T, client, server host) (dial, accept opener) {
	address := netip.AddrPortFrom(server.port().Addr, flowPort)
	listener, err := server.listen(address)
	rig.Check(t, err)
	closing := func(ctx context.Context, c io.ReadWriteCloser, err error) (io.ReadWriter, error) {
		if err == nil {
			context.AfterFunc(ctx, func() { _ = c.Close() })
		}
		return c, err
	}
	dial = func(ctx context.Context) (io.ReadWriter, error) {
		c, err := client.dial(ctx, address)
		return closing(ctx, c, err)
	}
	return dial, func(ctx context.Context) (io.ReadWriter, error) {
		context.AfterFunc(ctx, func() { _ = listener.Close() })
		c, err := listener.Accept()
		return closing(ctx, c, err)
	}
}

func (y Typing) play(ctx context.Context, dial, accept opener) (typed Typed, err error) {
	group, ctx := errgroup.WithContext(ctx)
	finished, sent := errors.New("finished"), make(chan time.Time, 1)
	group.Go(func() error {
		conn, err := accept(ctx)
		for key := make([]byte, keySize); err == nil; {
			_, err = io.ReadFull(conn, key)
			if err == nil {
				typed.Arrivals = append(typed.Arrivals, time.Since(<-sent))
				_, err = conn.Write(key)
			}
		}
		return err
	})
	group.Go(func() error {
		conn, err := dial(ctx)
		if err != nil {
			return err
		}
		key := make([]byte, keySize)
		for range y.Keys {
			time.Sleep(keyPause)
			start := time.Now()
			sent <- start
			if _, err := conn.Write(key); err != nil {
				return err
			}
			if _, err := io.ReadFull(conn, key); err != nil {
				return err
			}
			typed.Echoes = append(typed.Echoes, time.Since(start))
		}
		return finished
	})
	if err := group.Wait(); !errors.Is(err, finished) {
		return Typed{}, errors.Join(err, context.Cause(ctx))
	}
	return typed, nil
}
