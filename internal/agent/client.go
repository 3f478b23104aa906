package agent

import (
	"cmp"
	"crypto/sha256"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"time"

	"github.com/uto-stack/uto-stack/internal/agent/daemon"
	"github.com/uto-stack/uto-stack/internal/agent/socket"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

const (
	// joinTimeout bounds the wait for an agent that is ending, or stopped.
	joinTimeout = 20 * time.Second
	joinPause   = 20 * time.Millisecond
	chunkSize   = 64 << 10

	// tunnelPrefix starts the name of each socket that answers a request for a status.
	tunnelPrefix = "tunnel-"
)

var (
	errAgentEnded = errors.New("the tunnel's agent has ended, and its connections with it: run the command again, which starts another")
	// ErrNoAnswer is the error of a dial that has outlasted its patience.
	ErrNoAnswer = errors.New("no answer came")
)

// Tunnel is a command's view of the tunnel that it wants to use.
type Tunnel struct {
	// Name is what messages and `status` call it.
	Name string
	File *wgconf.File
	// Settings is the text form of those for TCP.
	Settings string
	// Terminal, unless nil, gets the notice of an outage.
	Terminal *os.File
	Say      func(line string)
}

// socketName does not give the key away.
func socketName(file *wgconf.File) string {
	sum := sha256.Sum256(append([]byte("uto-stack's agent of "), file.PrivateKey[:]...))
	return fmt.Sprintf("%s%x", tunnelPrefix, sum[:8])
}

// digest covers what the users of a tunnel have in common.
func digest(file *wgconf.File) string {
	shared := *file
	shared.Settings, shared.Warnings = nil, nil
	text, _ := json.Marshal(shared) // Each field has a text.
	return fmt.Sprintf("%x", sha256.Sum256(text))
}

// join returns once an agent has admitted the command, and starts one if there is none.
func (t Tunnel) join(r request, link *os.File) (*channel, message, error) {
	r.Digest = digest(t.File)
	for deadline := time.Now().Add(joinTimeout); time.Now().Before(deadline); {
		conn, err := socket.Dial(socketName(t.File))
		if errors.Is(err, socket.ErrAbsent) {
			_, err = daemon.Start[struct{}](Command, startup{t.Name, t.File})
		}
		if err != nil {
			return nil, message{}, err
		} else if conn == nil {
			continue
		}
		_ = conn.SetDeadline(deadline) // If it fails, so does the next step.
		c := newChannel(conn, gob.NewDecoder(conn), sendRequest(conn, r, link))
		for m, ok := c.receive(); ok; m, ok = c.receive() {
			switch {
			case m.Failure != "":
				c.close()
				return nil, m, errors.New(m.Failure)
			case m.Admitted:
				return c, m, conn.SetDeadline(time.Time{})
			case m.Warning != "":
				t.Say(m.Warning)
			}
		}
		time.Sleep(joinPause)
	}
	return nil, message{}, fmt.Errorf("the agent of %s does not answer: end the process 'uto-stack %s', and run the command again", t.Name, Command)
}

// sendRequest ignores a failure, as the first receive meets it too.
func sendRequest(conn net.Conn, r request, link *os.File) *gob.Encoder {
	encoder := gob.NewEncoder(conn)
	if sendFirstByte(conn, link) == nil {
		_ = encoder.Encode(r)
	}
	return encoder
}

// follow gives handle each message that is not for the user, until the last one or an error.
func (t Tunnel) follow(c *channel, n *notice, handle func(message) error) error {
	defer n.clear()
	for {
		m, ok := c.receive()
		switch {
		case !ok:
			return errAgentEnded
		case m.Failure != "":
			return errors.New(m.Failure)
		case m.Done:
			return nil
		case m.Warning != "":
			t.Say(m.Warning)
		case m.HeldUp:
			n.start()
		case m.Resumed || m.Data != nil:
			n.clear()
		}
		if err := handle(m); err != nil {
			return err
		}
	}
}

// Connect joins two streams to one connection through the tunnel, and closes out when the peer ends its own.
// It returns once both directions have ended, and the peer has all data. Patience, unless zero, bounds the dial.
func (t Tunnel) Connect(host string, port uint16, patience time.Duration, in io.Reader, out io.WriteCloser) error {
	c, _, err := t.join(request{Settings: t.Settings, Host: host, Port: port}, nil)
	if err != nil {
		return err
	}
	defer c.close()
	failed := make(chan error, 2)
	fail := func(err error) { failed <- err; c.close() }
	impatient := time.AfterFunc(cmp.Or(patience, math.MaxInt64), func() { fail(ErrNoAnswer) })
	defer impatient.Stop()
	n := &notice{terminal: t.Terminal}
	n.clearAtSignal()
	err = t.follow(c, n, func(m message) (err error) {
		switch {
		case m.Connected:
			impatient.Stop()
			go copyIn(c, in, fail)
		case m.End:
			err = out.Close()
		case m.Data != nil:
			_, err = out.Write(m.Data)
		}
		return err
	})
	if len(failed) > 0 {
		return <-failed
	}
	return err
}

func copyIn(c *channel, in io.Reader, fail func(error)) {
	buffer := make([]byte, chunkSize)
	for {
		n, err := in.Read(buffer)
		if n > 0 && c.send(c.ctx, message{Data: append([]byte(nil), buffer[:n]...)}) != nil {
			return
		}
		if errors.Is(err, io.EOF) {
			_ = c.send(c.ctx, message{End: true}) // The receiver meets the same failure.
			return
		} else if err != nil {
			fail(err)
			return
		}
	}
}
