package congestion

import (
	"fmt"
	"strings"
	"time"
)

// Algorithm is a congestion control algorithm.
type Algorithm uint8

// The algorithms.
const (
	Cubic Algorithm = iota // RFC 9438
	Reno                   // RFC 5681
	BBR                    // draft-ietf-ccwg-bbr
	// StockReno stands in for the Reno of stock gVisor. No name selects it.
	StockReno
)

// controllers names every algorithm, in the order of their values. The flags, the
// settings and TCP_CONGESTION all take their names from here.
var controllers = [...]struct {
	name   string
	create func(cwnd, ssthresh int32) controller
}{
	{"cubic", newCubic},
	{"reno", newReno},
	{"bbr", newBBR},
	{"reno", newStockReno},
}

// Algorithms returns the names of all algorithms, as Linux spells them.
func Algorithms() (names []string) {
	for _, c := range controllers[:StockReno] {
		names = append(names, c.name)
	}
	return names
}

// String returns the algorithm's name.
func (a Algorithm) String() string { return controllers[a].name }

// ParseAlgorithm returns the algorithm with a name.
func ParseAlgorithm(name string) (Algorithm, error) {
	for a, c := range controllers {
		if c.name == name {
			return Algorithm(a), nil
		}
	}
	return 0, fmt.Errorf("%q is no congestion control: choose %s", name, strings.Join(Algorithms(), " or "))
}

// A controller turns events into a window and a pacing rate. It counts packets,
// and never sees a sequence number. It serves one path: a move makes a new one.
type controller interface {
	// onSent is called after packets have been sent, new or again.
	onSent(c conditions, packets int32)
	// onRTTSample is called with each sample, before the other events of its ACK.
	onRTTSample(c conditions, s rttSample)
	// onAck is called after loss detection has dealt with an ACK, or with its timer.
	// The path's latest rate sample is then that ACK's.
	onAck(c conditions, ack ackSample)
	// onPacketLost is called for each packet that an ACK shows to be lost, with what
	// has happened since it was sent.
	onPacketLost(c conditions, since rateSample)
	// onCongestion is called once for the losses of one window. Fast recovery has
	// begun by then, unless a tail loss probe has already repaired the loss.
	onCongestion(c conditions)
	// onMark is called once for the ECN marks of one window. isFirst is false if a loss in
	// that window has already been reported.
	onMark(c conditions, isFirst bool)
	// onTimeout is called when the retransmission timer expires, before the recovery
	// state changes. isCongestion is false if it tells nothing new of the path.
	onTimeout(c conditions, isCongestion bool)
	// onIdle is called when nothing has been outstanding or sent for an RTO.
	onIdle(c conditions)
	// onUnusedWindow is called for each period in which the flow has used less than half
	// of the window (RFC 7661, 4.4.3).
	onUnusedWindow(c conditions)

	// save is called before a response to loss that may prove needless.
	save(c conditions)
	// restore undoes that response. The ACK that showed it needless covered acked packets.
	restore(c conditions, afterTimeout bool, acked int32)

	// window returns cwnd and ssthresh.
	window() (cwnd, ssthresh int32)
	// room is how many more packets may be sent now.
	room(c conditions) int32
	// pacing returns the time from one packet to the next, how many may go at once after a
	// pause, and how many more after a late timer.
	pacing(c conditions) (interval time.Duration, burst, catchUp int32)
}

// conditions are what a controller may know at each event. The counts are nested, as the
// compiler keeps a struct in registers only if it has at most four fields.
type conditions struct {
	now  time.Duration
	path *path
	packetCounts
	recovery recoveryPhase
}

type packetCounts struct {
	// inFlight is RFC 6675's pipe, and lost counts the packets that await a resend.
	// flightSize counts all that are not known to have arrived.
	inFlight, lost, flightSize int32
}

// rttSample is one measurement of the round trip.
type rttSample struct {
	// ackWait is the part of rtt that the ACK is known to have waited on its way back.
	rtt, ackWait time.Duration
	startsRound  bool
	// limit says what held the sender back when it sent that packet.
	limit limit
}

// ackSample is what one ACK means to a controller.
type ackSample struct {
	// delivered counts the packets that are newly known to have arrived.
	delivered int32
	// credited counts those that may grow a window: they were in flight, outside fast
	// recovery, and this ACK has undone nothing.
	credited int32
	// isSafe tells PRR that the ACK advanced SND.UNA and showed no new loss.
	isSafe bool
}

func (s *Sender) conditions(now time.Duration) conditions {
	return conditions{now, &s.path, packetCounts{s.inFlight(), s.board.count[lost], s.board.flightSize()}, s.recovery.phase}
}

func (s *Sender) cwnd() int32 {
	cwnd, _ := s.controller.window()
	return cwnd
}

// store puts a value behind a pointer, and allocates only the first time. An idle
// connection then pays nothing for state that only a loss needs.
func store[T any](at **T, value T) {
	if *at == nil {
		*at = new(T)
	}
	**at = value
}
