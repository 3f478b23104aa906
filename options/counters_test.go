package options

import (
	"fmt"
	"testing"
)

// The bound of the exploration. At any step a segment may be lost, arrive at
// once, or be held, one each way, to arrive after later ones, any number of
// times. It is gone once either counter has moved maxLag further: a 3-bit
// counter cannot tell one so old from a new move.
const maxLag = 8 - counterWindow

// exploredMoves are the moves of the leading and the other end. Nine wrap a counter.
var exploredMoves = [][2]int8{{9, 0}, {0, 9}, {2, 2}, {4, 1}, {1, 4}}

type message struct {
	hasOption bool
	field     lmdrField
	// What the ends cannot see: how many times the sender had moved, and how far
	// each counter has gone since.
	moves int8
	lag   [2]int8
}

type end struct {
	counters
	moves int8
	// seen counts the resets for the peer's moves, and knows the peer's moves
	// that came before the latest reset.
	seen, knows int8
	held        message
}

type world [2]end

func (w *world) track(i int, change func()) {
	before := w[i].local
	change()
	if w[i].local == before {
		return
	}
	for _, m := range []*message{&w[0].held, &w[1].held} {
		m.lag[i]++
		if !m.hasOption || m.lag[i] >= maxLag {
			*m = message{}
		}
	}
}

func (w *world) move(i int) {
	w[i].moves++
	w.track(i, w[i].moved)
}

func (w *world) send(i int) message {
	if !w[i].due() {
		return message{}
	}
	return message{hasOption: true, field: w[i].send(), moves: w[i].moves}
}

func (w *world) deliver(i int, m message) {
	if !m.hasOption {
		w[i].receiveWithoutOption()
		return
	}
	w.track(i, func() {
		if w[i].receive(m.field) {
			w[i].seen++
			w[i].knows = max(w[i].knows, m.moves)
		}
	})
}

func (w world) successors(limit [2]int8, visit func(world)) {
	for i := range w {
		if next := w; w[i].moves < limit[i] {
			next.move(i)
			visit(next)
		}
		lost := w
		m := lost.send(i)
		arrived, held, late := lost, lost, w
		arrived.deliver(1-i, m)
		held[1-i].held = m
		late.deliver(i, w[i].held)
		for _, next := range []world{lost, arrived, held, late} {
			visit(next)
		}
	}
}

// converge lets the ends talk over a perfect path, in turns or crosswise.
func (w world) converge(crosswise bool) error {
	const rounds = 200
	for range rounds {
		if !w[0].due() && !w[1].due() {
			for i := range w {
				if w[i].knows != w[1-i].moves {
					return fmt.Errorf("end %d reset for %d of %d moves", i, w[i].knows, w[1-i].moves)
				}
			}
			return nil
		}
		first := w.send(0)
		if !crosswise {
			w.deliver(1, first)
		}
		w.deliver(0, w.send(1))
		if crosswise {
			w.deliver(1, first)
		}
	}
	return fmt.Errorf("still talking after %d rounds", rounds)
}

func TestExchangeGoesQuietMissesNoMoveAndInventsNone(t *testing.T) {
	for _, limit := range exploredMoves {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			t.Parallel()
			explore(t, limit)
		})
	}
}

// explore checks every state that the ends can reach with so many moves.
func explore(t *testing.T, limit [2]int8) {
	// The leader's ignoreLimit doubles without end. Two doublings show the pattern.
	const exploredLimit = 4
	start := world{{counters: newCounters(initialCounter)}, {counters: newCounters(initialCounter)}}
	start[0].leads = true
	seen, queue := map[world]bool{start: true}, []world{start}
	for len(queue) > 0 {
		w := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		if w[0].seen > w[1].moves || w[1].seen > w[0].moves {
			t.Fatalf("invented a move: %+v", w)
		}
		for _, crosswise := range []bool{false, true} {
			if err := w.converge(crosswise); err != nil {
				t.Fatalf("%v, from %+v", err, w)
			}
		}
		w.successors(limit, func(next world) {
			// Many steps change nothing, and the comparison is far cheaper than the map.
			if next != w && next[0].ignoreLimit <= exploredLimit && !seen[next] {
				seen[next] = true
				queue = append(queue, next)
			}
		})
	}
	t.Logf("%d states", len(seen))
}
