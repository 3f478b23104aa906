package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

func TestPAWSExemptsOnlyARecentDuplicateAck(t *testing.T) {
	const recent = 60_000
	for name, c := range map[string]struct {
		seq, age uint32
		window   uint16
		length   int
		answers  int
		read     int64
	}{
		"a duplicate ACK":           {101, 50, 1000, 0, 0, 100},
		"one older than the RTO":    {101, 5000, 1000, 0, 1, 100},
		"one that opens the window": {101, 50, 2000, 0, 1, 100},
		"one from further on":       {201, 50, 1000, 0, 1, 100},
		"data":                      {101, 50, 1000, 10, 1, 100},
		"data that is one tick old": {101, 1, 1000, 10, 1, 110},
	} {
		s := newScript(t, sim.HostConfig{}, stamped)
		s.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Len: 100, Window: 1000, Timestamps: &sim.Timestamps{Value: recent}})
		s.Send(sim.Segment{Flags: sim.ACK, Seq: 101, Ack: 1, Window: 1000, Timestamps: &sim.Timestamps{Value: recent}})
		s.Replies(0)
		s.Send(sim.Segment{Flags: sim.ACK, Seq: c.seq, Ack: 1, Len: c.length, Window: c.window, Timestamps: &sim.Timestamps{Value: recent - c.age}})
		equal(t, "answers to "+name, len(s.Replies(0)), c.answers)
		equal(t, "bytes read after "+name, s.conn.Received(), c.read)
	}
}

func TestWindowComesFromTheNewestSegment(t *testing.T) {
	type update struct {
		seq    uint32
		window uint16
	}
	for name, c := range map[string]struct {
		updates []update
		sent    int
	}{
		"a later segment shrinks it":      {[]update{{11, 500}}, 500},
		"the same number cannot":          {[]update{{1, 500}}, 3000},
		"unless it is to zero":            {[]update{{1, 0}}, 0},
		"an earlier one cannot widen it":  {[]update{{11, 500}, {1, 2000}}, 500},
		"an unchanged window counts, too": {[]update{{21, 65535}, {11, 500}}, 3000},
	} {
		s := newScript(t, sim.HostConfig{}, sim.Segment{})
		for _, u := range c.updates {
			s.Send(sim.Segment{Flags: sim.ACK, Seq: u.seq, Ack: 1, Window: u.window})
		}
		s.conn.Send(3000)
		equal(t, "bytes sent: "+name, bytesIn(s.Replies(roundTrip)), c.sent)
	}
}

func TestResetMayHaveTheNumberOfAFINButNotOfData(t *testing.T) {
	for _, ended := range []bool{true, false} {
		s := newScript(t, sim.HostConfig{}, sim.Segment{})
		if ended {
			s.ack(sim.Segment{Flags: sim.FIN, Ack: 1}, s.Latest)
		} else {
			s.ack(sim.Segment{Len: 1, Ack: 1}, s.Latest)
		}
		s.Send(sim.Segment{Flags: sim.RST, Seq: before(100)})
		equal(t, "ended by an old reset", s.conn.Ended(), false)
		s.Send(sim.Segment{Flags: sim.RST, Seq: 1})
		equal(t, "ended", s.conn.Ended(), ended)
	}
}

func TestResetAfterBothFINsClosesWithoutAnErrorState(t *testing.T) {
	for _, state := range []tcp.EndpointState{tcp.StateClosing, tcp.StateLastAck} {
		s := newScript(t, sim.HostConfig{}, sim.Segment{})
		if state == tcp.StateClosing {
			s.conn.CloseWrite()
		}
		s.ack(sim.Segment{Flags: sim.FIN, Ack: 1}, s.Latest)
		s.conn.CloseWrite()
		equal(t, "the state", s.conn.State(), state)
		s.Send(sim.Segment{Flags: sim.RST, Seq: 2})
		equal(t, "the state after a reset in "+state.String(), s.conn.State(), tcp.StateClose)
	}
}

func TestOldSegmentWithABadAckIsNoSignOfLife(t *testing.T) {
	for name, forged := range map[string]sim.Segment{
		"an ACK of the future":    {Seq: before(10), Ack: 5000},
		"a number that is remote": {Seq: before(1<<30 + 10), Ack: 1},
	} {
		s := newScript(t, sim.HostConfig{}, sim.Segment{})
		check(s.conn.KeepAlive(10*time.Second, time.Second, 3))
		start := s.Now()
		s.Run(5 * time.Second)
		s.ack(forged, s.Latest)
		equal(t, "answers to "+name, len(s.Replies(0)), 1)
		s.RunUntil(time.Minute, s.conn.Ended)
		equal(t, "the lifetime after "+name, s.conn.EndedAt()-start, 13*time.Second)
	}
}

func TestTimeWaitAnswersWhatIsUnacceptableAndRestartsOnlyForTheFIN(t *testing.T) {
	const recent = 60_000
	for name, c := range map[string]struct {
		segment  sim.Segment
		age      uint32
		answers  int
		restarts bool
	}{
		"the FIN again":       {sim.Segment{Flags: sim.FIN, Seq: 1}, 0, 1, true},
		"an old copy of it":   {sim.Segment{Flags: sim.FIN, Seq: 1}, 5000, 1, false},
		"another FIN":         {sim.Segment{Flags: sim.FIN, Seq: 50}, 0, 1, false},
		"an ACK":              {sim.Segment{Seq: 2}, 0, 0, false},
		"an old ACK":          {sim.Segment{Seq: 2}, 5000, 1, false},
		"an ACK from further": {sim.Segment{Seq: 50}, 0, 1, false},
		"data":                {sim.Segment{Seq: 2, Len: 10}, 0, 1, false},
	} {
		s := newScript(t, sim.HostConfig{}, stamped)
		send := func(seg sim.Segment, age uint32) {
			seg.Flags, seg.Ack, seg.Window, seg.Timestamps = seg.Flags|sim.ACK, 2, 65535, &sim.Timestamps{Value: recent - age}
			s.Send(seg)
		}
		s.conn.CloseWrite()
		send(sim.Segment{Flags: sim.FIN, Seq: 1}, 0)
		s.Replies(tcp.DefaultTCPTimeWaitTimeout / 2)
		send(c.segment, c.age)
		equal(t, "answers to "+name, len(s.Replies(0)), c.answers)
		s.Run(tcp.DefaultTCPTimeWaitTimeout/2 + time.Second)
		equal(t, "still in TIME-WAIT after "+name, s.conn.State() == tcp.StateTimeWait, c.restarts)
	}
}
