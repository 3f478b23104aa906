package wirescript

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// application is the part of a runner that makes the socket calls.
type application struct {
	// current gets the calls. An accepted socket takes its listener's place.
	current, listener socket
	written           uint32
	// startState is the state in which "from" left the socket.
	startState string
}

// errno is the name of a system call's error, such as EPIPE.
type errno string

func (e errno) Error() string { return string(e) }

// call makes a socket call. It must succeed, unless the last word names an error.
func (r *runner) call(verb string, args []string) (err error) {
	var want error
	if last := len(args) - 1; last >= 0 && verb != "state" && strings.HasPrefix(args[last], "E") {
		want = errno(args[last])
		if args[last] == "EOF" {
			want = io.EOF
		}
		args = args[:last]
	}
	if r.current == nil {
		r.current, err = r.host.socket()
		if err != nil {
			return err
		}
	}
	switch err := r.perform(verb, args); {
	case errors.Is(err, want):
		return nil
	case err == nil:
		return errors.New("got no error")
	default:
		return fmt.Errorf("got %w", err)
	}
}

func (r *runner) perform(verb string, args []string) error {
	var n int
	if len(args) > 0 {
		n, _ = strconv.Atoi(args[len(args)-1]) // The calls that need a number check for one.
	}
	hasNumber := len(args) > 0 && strconv.Itoa(n) == args[len(args)-1]
	s, arg := r.current, strings.Join(args, " ")
	switch {
	case verb == "listen" && hasNumber:
		r.listener = s
		return s.listen(n)
	case verb == "accept" && r.listener != nil:
		accepted, err := r.listener.accept()
		if err == nil {
			r.current, r.written = accepted, 0
		}
		return err
	case verb == "connect":
		return s.connect()
	case verb == "read":
		return r.read(arg)
	case verb == "write" && hasNumber:
		return r.write(n)
	case verb == "shutdown" && (arg == "read" || arg == "write" || arg == "both"):
		return s.shutdown(arg != "write", arg != "read")
	case verb == "close" && arg == "listener" && r.listener != nil:
		r.listener.close()
		if s == r.listener {
			r.current = nil
		}
		r.listener = nil
		return nil
	case verb == "close" && arg == "":
		s.close()
		r.current = nil
		return nil
	case verb == "error":
		return s.pendingError()
	case verb == "state":
		return r.checkState(arg)
	case verb == "set" && len(args) == 2 && hasNumber:
		return s.set(args[0], n)
	case verb == "get" && len(args) == 2 && hasNumber:
		got, err := s.get(args[0])
		if err == nil && got != n {
			return fmt.Errorf("the value %d", got)
		}
		return err
	}
	return errors.New("a step that docs/develop/wire-scripts.md does not list")
}

// read takes a range of the peer's sequence numbers, or "filled". With neither,
// it reads one byte, to see the error.
func (r *runner) read(arg string) (err error) {
	var span sim.Block
	switch arg {
	case "":
		_, err := r.current.read(make([]byte, 1))
		return err
	case "filled":
		span = r.filled
	default:
		span, err = r.conn.block(arg, r.conn.peerZero)
		if err != nil {
			return err
		}
	}
	got := make([]byte, span.End-span.Start)
	for done := 0; done < len(got); {
		n, err := r.current.read(got[done:])
		if err != nil {
			return fmt.Errorf("%d bytes, and then %w", done, err)
		}
		done += n
	}
	if !bytes.Equal(got, pattern(span.Start, len(got))) {
		return errors.New("other bytes")
	}
	return nil
}

func (r *runner) write(size int) error {
	n, err := r.current.write(pattern(r.written, size))
	if err != nil {
		return err
	}
	r.written += uint32(n)
	if n != size {
		return fmt.Errorf("room for only %d bytes", n)
	}
	return nil
}

func (a *application) rememberState() error {
	if a.current == nil {
		return nil
	}
	state, err := a.current.state()
	a.startState = stateName(state)
	return err
}

func (a *application) checkState(want string) error {
	if want == "unchanged" {
		want = a.startState
	}
	state, err := a.current.state()
	if err == nil && stateName(state) != want {
		return fmt.Errorf("the state %s", stateName(state))
	}
	return err
}
