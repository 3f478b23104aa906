package sweep

import (
	"flag"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

var (
	update = flag.Bool("update", false, "rewrite the tables in testdata")
	// Stock gVisor's work per ACK grows with the window, so its column takes
	// minutes. It changes only with gVisor or the simulator.
	measureStock = flag.Bool("stock", false, "measure stock gVisor too, in place of reading its column")
)

// cell is one bulk flow on one path, from the handshake on.
type cell struct {
	name string
	path emulator.Config
	// cc is ours. Stock runs CUBIC in place of BBR.
	cc       string
	duration time.Duration
	seeds    uint64
	// stock and full are goodputs in Mbit/s.
	stock, full float64
}

func (c *cell) measure(t *testing.T, stock bool) (goodput float64) {
	for seed := range c.seeds {
		host := sim.HostConfig{Stock: stock, CC: c.cc}
		net, err := sim.New(sim.Config{Seed: seed, Path: c.path, Client: host, Server: host})
		if err != nil {
			t.Fatal(err)
		}
		sender, receiver, err := net.Connect()
		if err != nil {
			t.Fatal(err)
		}
		start := net.Now()
		sender.Send(sim.Endless)
		net.Run(c.duration)
		goodput += receiver.Goodput(start, net.Now()) / float64(c.seeds)
		net.Close()
	}
	return goodput
}

// fill measures the cells, and holds them to the table in file.
func fill(t *testing.T, file, heading string, cells []cell) {
	recorded := readTable(t, file)
	table := fmt.Sprintf("%s  %7s  %7s\n", heading, "stock", "full")
	for i := range cells {
		c := &cells[i]
		was, known := recorded[c.name]
		c.stock, c.full = was.stock, c.measure(t, false)
		if *measureStock || !known {
			c.stock = c.measure(t, true)
		}
		table += fmt.Sprintf("%s  %7.3f  %7.3f\n", c.name, c.stock, c.full)
		// Processors differ in the last bit of CUBIC's arithmetic.
		const tolerance = 0.02
		if !*update && (math.Abs(c.full-was.full) > tolerance*c.full || math.Abs(c.stock-was.stock) > tolerance*c.stock) {
			t.Errorf("%s: measured %.3f and %.3f, but %s has %.3f and %.3f: if that is meant, run with -update",
				c.name, c.stock, c.full, file, was.stock, was.full)
		}
	}
	if *update {
		if err := os.WriteFile(file, []byte(table), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func readTable(t *testing.T, file string) map[string]cell {
	text, err := os.ReadFile(file)
	if err != nil && !*update {
		t.Fatal(err)
	}
	const figuresWidth = 2 * len("  1234567")
	cells := map[string]cell{}
	for line := range strings.Lines(string(text)) {
		line = strings.TrimRight(line, "\r\n")
		name := line[:max(len(line)-figuresWidth, 0)]
		if figures := strings.Fields(line[len(name):]); len(figures) == 2 {
			stock, _ := strconv.ParseFloat(figures[0], 64) // the heading reads as zeros
			full, _ := strconv.ParseFloat(figures[1], 64)
			cells[name] = cell{stock: stock, full: full}
		}
	}
	return cells
}
