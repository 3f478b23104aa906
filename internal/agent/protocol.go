package agent

import (
	"context"
	"encoding/gob"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/control"
)

const (
	// postQueue is how many notes may wait for a command that is stopped. Later ones are dropped.
	postQueue = 64
	// answerTimeout keeps a process that is stopped from holding up the one that asks it.
	answerTimeout = 2 * time.Second
)

// A request is the first message on a connection to an agent. It follows one byte, which
// on Linux may bring a sandbox's link. An agent that is ending hangs up without an answer.
type request struct {
	// Status asks only for a [Status].
	Status bool
	// Digest is that of the file as the command has read it.
	Digest string
	// Settings, Host and Port describe the connection that `connect` wants.
	Settings, Host string
	Port           uint16
}

// A message is any later one, in either direction. It has one of these things.
type message struct {
	// Admitted is the first answer. For a sandbox, it has the range of ports.
	Admitted            bool
	FirstPort, LastPort uint16
	// Connected, Data, End and Done are the life of a connection. End closes one direction.
	Connected bool
	Data      []byte
	End, Done bool
	// Failure is the last message, and Warning a line for the user.
	Failure, Warning string
	// HeldUp and Resumed bracket an outage in which the command's data waits.
	HeldUp, Resumed bool
	// Change is for a sandbox's TCP.
	Change *change
	// Ask wants an Answer, between a sandbox's launcher and the agent.
	Ask    bool
	Answer *answer
}

// change is a [tunnel.Change] that can be sent.
type change struct {
	Moved, Probe, ConcernsAll bool
	Prefixes                  []netip.Prefix
}

type answer struct {
	// Conns is the launcher's.
	Conns []control.Conn
	// Busy says that the agent has not yet taken all of the sandbox's packets. HeldDatagram is
	// the destination of its last UDP datagram, if that still waits for a handshake.
	Busy         bool
	HeldDatagram netip.Addr
}

// A channel carries messages. One goroutine receives, and any may send.
type channel struct {
	conn    net.Conn
	decoder *gob.Decoder
	// ctx ends when the channel is closed or has failed.
	ctx         context.Context
	close       func()
	sent, posts chan message
	asking      sync.Mutex
	answers     chan answer
}

func newChannel(conn net.Conn, decoder *gob.Decoder, encoder *gob.Encoder) *channel {
	c := &channel{conn: conn, decoder: decoder, sent: make(chan message), posts: make(chan message, postQueue), answers: make(chan answer, 1)}
	c.ctx, c.close = context.WithCancel(context.Background())
	context.AfterFunc(c.ctx, func() { _ = conn.Close() })
	go func() {
		for {
			var m message
			select {
			case m = <-c.sent:
			case m = <-c.posts:
			case <-c.ctx.Done():
				return
			}
			// After a failure, the receiver still reads what the other end has sent.
			if encoder.Encode(m) != nil && m.Data == nil && !m.End {
				c.close()
			}
		}
	}()
	return c
}

// send waits until the channel has taken the message, which it then owns.
func (c *channel) send(ctx context.Context, m message) error {
	select {
	case c.sent <- m:
		return nil
	case <-c.ctx.Done():
		return errGone
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// post never waits.
func (c *channel) post(m message) {
	select {
	case c.posts <- m:
	default:
	}
}

// receive closes the channel if it fails.
func (c *channel) receive() (m message, ok bool) {
	if c.decoder.Decode(&m) != nil {
		c.close()
		return m, false
	}
	if m.Answer != nil {
		select {
		case c.answers <- *m.Answer:
		default:
		}
	}
	return m, true
}

// ask returns the zero answer if none comes.
func (c *channel) ask() (a answer) {
	c.asking.Lock()
	defer c.asking.Unlock()
	select {
	case <-c.answers: // one that came too late
	default:
	}
	c.post(message{Ask: true})
	select {
	case a = <-c.answers:
	case <-c.ctx.Done():
	case <-time.After(answerTimeout):
	}
	return a
}
