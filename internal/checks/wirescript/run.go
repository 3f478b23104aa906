package wirescript

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

const (
	// promptly is how long a segment may take unless a script says otherwise.
	// It lies between Linux's delayed ACK of 40 ms and its least RTO of 200 ms.
	promptly = 120 * time.Millisecond
	// briefly is the default length of a silence. It outlasts a delayed ACK.
	briefly = 60 * time.Millisecond
)

// runner plays the peer and the application of one script.
type runner struct {
	host host
	wire wire
	log  []string

	conn  *connection
	conns map[uint16]*connection
	// pending is a segment of the host's that no line has matched yet.
	pending *segment
	// filled is the data that "fill" has sent.
	filled sim.Block

	application
}

// run plays the steps that are for the stack of the given name.
func (s Script) run(name string, h host) error {
	r := &runner{host: h, wire: newWire(s.ipv6), conns: map[uint16]*connection{}}
	r.conn = r.connection(firstPeerPort)
	fail := func(place string, err error) error {
		const shown = 30
		return fmt.Errorf("%s: %w\nthe claim: %s\n%s", place, err, s.Claim, strings.Join(r.log[max(0, len(r.log)-shown):], "\n"))
	}
	for _, step := range s.steps {
		if step.only != "" && step.only != name {
			continue
		}
		if err := r.step(step.words[0], step.words[1:]); err != nil {
			return fail(step.place+": "+strings.Join(step.words, " "), err)
		}
	}
	if err := r.quiet(0); err != nil {
		return fail("at the end", err)
	}
	return nil
}

func (r *runner) step(verb string, args []string) error {
	switch verb {
	case ">":
		if err := r.quiet(0); err != nil {
			return err
		}
		return r.send(args...)
	case "<", "<?", "<*":
		return r.expect(verb, args)
	case "quiet", "ignore":
		wait, err := duration(strings.Join(args, ""), briefly)
		if err != nil {
			return err
		}
		if verb == "quiet" {
			return r.quiet(wait)
		}
		return r.ignore(wait)
	case "icmp":
		return r.icmp(args)
	case "fill":
		return r.fill()
	case "port":
		port, err := strconv.ParseUint(strings.Join(args, " "), 10, 16)
		r.conn = r.connection(uint16(port))
		return err
	case "renumber":
		r.conn.renumber()
		r.note("renumber")
		return r.rememberState()
	default:
		r.note("%s %s", verb, strings.Join(args, " "))
		return r.call(verb, args)
	}
}

func duration(text string, fallback time.Duration) (time.Duration, error) {
	if text == "" {
		return fallback, nil
	}
	return time.ParseDuration(text)
}

func (r *runner) connection(port uint16) *connection {
	if r.conns[port] == nil {
		r.conns[port] = newConnection(port)
	}
	return r.conns[port]
}

func (r *runner) note(format string, args ...any) {
	r.log = append(r.log, fmt.Sprintf("%8.3f ", r.host.now().Seconds())+fmt.Sprintf(format, args...))
}

func (r *runner) send(words ...string) error {
	l, err := parseLine(words)
	if err != nil {
		return err
	}
	s, err := r.conn.compose(l)
	if err != nil {
		return err
	}
	r.note("> %s", r.conn.format(s))
	return r.host.inject(r.wire.encode(r.wire.peer, r.wire.host, s))
}

// peek returns the host's next segment if one comes by the deadline, and leaves it pending.
func (r *runner) peek(deadline time.Duration) (*segment, error) {
	for r.pending == nil {
		packet, err := r.host.receive(max(0, deadline-r.host.now()))
		if packet == nil {
			return nil, err
		}
		s, isTCP := decode(packet)
		if !isTCP {
			continue
		}
		c := r.connection(s.DstPort)
		c.observe(s)
		r.note("< %s", c.format(s))
		if !bytes.Equal(s.data, pattern(s.Seq-c.hostISN-1, s.Len)) {
			return nil, errors.New("the host sent bytes that the application did not write there")
		}
		r.pending = &s
	}
	return r.pending, nil
}

func (r *runner) unexpected() error {
	return fmt.Errorf("got < %s", r.connection(r.pending.DstPort).format(*r.pending))
}

// expect takes one segment for "<", at most one for "<?" and any number for "<*".
func (r *runner) expect(verb string, words []string) error {
	l, err := parseLine(words)
	if err != nil {
		return err
	}
	wait := briefly
	if verb == "<" {
		wait = promptly
	}
	wait, err = duration(l.fields["within"], wait)
	if err != nil {
		return err
	}
	delete(l.fields, "within")
	for deadline := r.host.now() + wait; ; {
		s, err := r.peek(deadline)
		if err != nil {
			return err
		}
		matched := false
		if s != nil {
			matched, err = r.conn.matches(l, *s)
			if err != nil {
				return err
			}
		}
		switch {
		case matched:
			r.pending = nil
			if verb != "<*" {
				return nil
			}
		case verb != "<":
			return nil
		case s == nil:
			return fmt.Errorf("got nothing in %v", wait)
		default:
			return r.unexpected()
		}
	}
}

func (r *runner) quiet(wait time.Duration) error {
	if s, err := r.peek(r.host.now() + wait); s == nil {
		return err
	}
	return r.unexpected()
}

func (r *runner) ignore(wait time.Duration) error {
	for deadline := r.host.now() + wait; ; r.pending = nil {
		if s, err := r.peek(deadline); s == nil {
			return err
		}
	}
}

// icmp takes the error's name, the sequence number that it quotes and perhaps an MTU.
func (r *runner) icmp(args []string) error {
	if len(args) == 2 {
		args = []string{args[0], args[1], "0"}
	}
	if len(args) != 3 {
		return errors.New("write icmp ERROR SEQUENCE, and an MTU for too-big")
	}
	seq, seqErr := r.conn.number(args[1])
	mtu, mtuErr := r.conn.number(args[2])
	quoted := sim.Segment{SrcPort: hostPort, DstPort: r.conn.port, Seq: r.conn.hostZero + seq, Flags: sim.ACK}
	packet, err := r.wire.icmp(args[0], mtu, segment{Segment: quoted})
	if err := errors.Join(seqErr, mtuErr, err, r.quiet(0)); err != nil {
		return err
	}
	r.note("icmp %s", strings.Join(args, " "))
	return r.host.inject(packet)
}

// fill sends data until the host's window is shut. The host must take all that
// it offers, and never pull the window's edge back (RFC 9293, 3.8.6).
func (r *runner) fill() error {
	// Smaller segments cost Linux more memory than its window allows for.
	const fullSegment = 1400
	c := r.conn
	r.filled = sim.Block{Start: c.hostAck, End: c.hostAck}
	for c.hostAck != c.edge {
		// Two segments at a time are acknowledged without delay.
		for i := 0; i < 2 && r.filled.End != c.edge; i++ {
			start := r.filled.End - c.peerZero
			r.filled.End += min(fullSegment, c.edge-r.filled.End)
			if err := r.send(".", fmt.Sprintf("%d:%d", start, r.filled.End-c.peerZero)); err != nil {
				return err
			}
		}
		for c.hostAck != r.filled.End {
			if err := r.expect("<", []string{".", anything, "edge", "kept", "within", "300ms"}); err != nil {
				return err
			}
		}
	}
	return nil
}
