// Package stocktrace records what gVisor's TCP sends on a fixed set of rough
// paths, so that the fork can be compared with the module that it is made from.
package stocktrace

import (
	"fmt"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

const (
	ms         = time.Millisecond
	seeds      = 3
	streamSize = 200_000
)

// Recording is what one build of gVisor sent.
type Recording struct {
	Patched bool
	// Traces holds, by the name of each run, a line for each segment and one
	// for how the connection ended.
	Traces map[string]string
}

// troubles befall a connection as it starts to send.
var troubles = map[string]func(*sim.Net){
	"clean": func(*sim.Net) {},
	"loss":  impair(func(p *emulator.Params) { p.Loss = 0.04 }),
	"reordering": impair(func(p *emulator.Params) {
		p.Reorder, p.ReorderDelay, p.Duplicate, p.Jitter = 0.05, 15*ms, 0.02, 3*ms
	}),
	"stall":          func(n *sim.Net) { n.After(100*ms, func() { n.Path.Stall(2 * time.Second) }) },
	"outage":         func(n *sim.Net) { n.After(100*ms, func() { n.Path.Outage(20 * time.Second) }) },
	"endless outage": func(n *sim.Net) { n.After(100*ms, func() { n.Path.Outage(24 * time.Hour) }) },
}

func impair(change func(*emulator.Params)) func(*sim.Net) {
	return func(n *sim.Net) {
		p := n.Path.Up.Params()
		change(&p)
		for _, link := range []*emulator.Link{n.Path.Up, n.Path.Down} {
			if err := link.SetParams(p); err != nil {
				panic(err)
			}
		}
	}
}

var variants = map[string]func(*sim.Config){
	"CUBIC":        func(*sim.Config) {},
	"Reno":         func(c *sim.Config) { c.Client.CC, c.Server.CC = "reno", "reno" },
	"no SACK":      func(c *sim.Config) { c.Client.NoSACK = true },
	"IPv6 and GSO": func(c *sim.Config) { c.IPv6, c.Client.GSO, c.Server.GSO = true, true, true },
}

// Traces runs every trouble, variant and seed between two such hosts.
func Traces(host sim.HostConfig) (map[string]string, error) {
	traces := map[string]string{}
	for troubleName, trouble := range troubles {
		for variantName, vary := range variants {
			for seed := range uint64(seeds) {
				c := sim.Config{Seed: seed, Path: emulator.Symmetric(10*emulator.Mbit, 40*ms, 50*ms), Client: host, Server: host, Trace: true}
				vary(&c)
				name := fmt.Sprintf("%s, %s, seed %d", troubleName, variantName, seed)
				var err error
				traces[name], err = run(c, trouble)
				if err != nil {
					return nil, fmt.Errorf("%s: %w", name, err)
				}
			}
		}
	}
	return traces, nil
}

func run(c sim.Config, trouble func(*sim.Net)) (string, error) {
	n, err := sim.New(c)
	if err != nil {
		return "", err
	}
	defer n.Close()
	client, server, err := n.Connect()
	if err != nil {
		return "", err
	}
	trouble(n)
	for _, end := range []*sim.Conn{client, server} {
		end.Send(streamSize)
		end.CloseWrite()
	}
	n.Run(time.Hour)
	return fmt.Sprintf("%v\nread %d and %d bytes, errors %v and %v",
		n.Trace, client.Received(), server.Received(), client.Err(), server.Err()), nil
}
