package sweep

import (
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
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
	// stock and full are goodputs in Mbit/s.
	stock, full float64
}

// result is what one stack did in a cell.
type result struct {
	goodput   float64
	queueFull bool
}

func (c *cell) run(t *testing.T, stock bool) result {
	host := sim.HostConfig{Stock: stock, CC: c.cc}
	return transfer(t, sim.Config{Path: c.path, Client: host, Server: host}, 0, c.duration)
}

// transfer measures an endless upload between two times from its start.
func transfer(t *testing.T, config sim.Config, from, to time.Duration) result {
	net, err := sim.New(config)
	must.Succeed(t, err)
	defer net.Close()
	sender, receiver, err := net.Connect()
	must.Succeed(t, err)
	start := net.Now()
	sender.Send(sim.Endless)
	net.Run(to)
	return result{receiver.Goodput(start+from, net.Now()), net.Path.Up.Counters().Dropped+net.Path.Down.Counters().Dropped > 0}
}

// measure runs cells that differ only in their queues, from the shortest queue up.
// Once a queue has dropped nothing, a longer one would repeat the same run.
func measure(t *testing.T, cells []cell, recorded map[string]cell) {
	var full result
	for i := range cells {
		c := &cells[i]
		if i == 0 || full.queueFull {
			full = c.run(t, false)
		}
		was, known := recorded[c.name]
		c.stock, c.full = was.stock, full.goodput
		if *measureStock || !known {
			c.stock = c.run(t, true).goodput
		}
	}
}

// fill measures the cells, and holds them to the table in file. They come in
// groups of the given size, as [measure] takes them.
func fill(t *testing.T, file, heading string, cells []cell, groupSize int) {
	recorded := readTable(t, file)
	measured := t.Run("measure", func(t *testing.T) {
		for group := range slices.Chunk(cells, groupSize) {
			t.Run(strings.Join(strings.Fields(group[0].name), " "), func(t *testing.T) {
				t.Parallel()
				measure(t, group, recorded)
			})
		}
	})
	if !measured {
		t.FailNow()
	}
	table := fmt.Sprintf("%s  %7s  %7s\n", heading, "stock", "full")
	for _, c := range cells {
		was := recorded[c.name]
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
