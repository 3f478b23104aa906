package agent

import (
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/agent/socket"
	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/relay/accept"
	"github.com/uto-stack/uto-stack/internal/tunnel"
)

// statusTimeout allows for the tunnel's wait for its peer, and for a sandbox that does not answer.
const statusTimeout = 10 * time.Second

// Status is one element of `status --json`. Its JSON names are a promise to scripts.
type Status struct {
	Name string `json:"name"`
	// State is "connected", or "waiting" while the peer does not answer.
	State     string `json:"state"`
	Peer      string `json:"peer"`
	Transport string `json:"transport"`
	Link      string `json:"link"`
	// LastHeard is absent if the peer has never answered.
	LastHeard   time.Time      `json:"last_heard,omitzero"`
	Connections []control.Conn `json:"connections"`
}

func newStatus(name string, path tunnel.Status, conns []control.Conn) Status {
	s := Status{Name: name, State: "waiting", Peer: path.Peer, Transport: "udp", Link: path.Link, LastHeard: path.HeardAt.UTC()}
	if path.Connected {
		s.State = "connected"
	}
	if path.OverTCP {
		s.Transport = "tcp"
	}
	s.Connections = slices.DeleteFunc(conns, func(c control.Conn) bool { return c.State == "TIME-WAIT" })
	slices.SortFunc(s.Connections, func(a, b control.Conn) int { return cmp.Compare(a.Local, b.Local) })
	return s
}

func describeAll(infos []bridge.Info) (conns []control.Conn) {
	for _, info := range infos {
		conns = append(conns, control.Describe(info))
	}
	return conns
}

// Announce has `status` list a tunnel that has no agent, until stop.
func Announce(name string, t *tunnel.Tunnel, conns func() []bridge.Info) (stop func(), err error) {
	l, err := socket.Listen(fmt.Sprint(tunnelPrefix, "of-", os.Getpid()))
	if err != nil {
		return nil, err
	}
	go func() {
		for conn := range accept.Loop(context.Background(), l.Accept, nil) {
			go func() {
				defer conn.Close()
				if _, err := receiveFirstByte(conn); err == nil && gob.NewDecoder(conn).Decode(new(request)) == nil {
					_ = gob.NewEncoder(conn).Encode(newStatus(name, t.Status(), describeAll(conns()))) // It fails only if the command has left.
				}
			}()
		}
	}()
	return func() { _ = l.Close() }, nil
}

// List returns the user's tunnels in order of name. With an error, it still has those that have answered.
func List() ([]Status, error) {
	names, err := socket.List()
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, tunnelPrefix) })
	all, failures := make([]Status, len(names)), make([]error, len(names))
	var asking sync.WaitGroup
	for i, name := range names {
		asking.Go(func() { all[i], failures[i] = askStatus(name) })
	}
	asking.Wait()
	all = slices.DeleteFunc(all, func(s Status) bool { return s.State == "" })
	slices.SortFunc(all, func(a, b Status) int { return cmp.Compare(a.Name, b.Name) })
	return all, errors.Join(errors.Join(failures...), err)
}

// askStatus returns the zero Status for a tunnel that has just ended.
func askStatus(name string) (s Status, err error) {
	conn, err := socket.Dial(name)
	if errors.Is(err, socket.ErrAbsent) {
		return s, nil
	} else if err != nil {
		return s, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(statusTimeout))
	sendRequest(conn, request{Status: true}, nil)
	if failure, ok := errors.AsType[net.Error](gob.NewDecoder(conn).Decode(&s)); ok && failure.Timeout() {
		return s, errors.New("the process of one tunnel does not answer: continue it if it is stopped, or end it")
	}
	s.Connections = append([]control.Conn{}, s.Connections...)
	return s, nil
}

// WriteStatus prints tunnels for people to read.
func WriteStatus(w io.Writer, tunnels []Status) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	// The table holds every row back, so Flush reports any error.
	if len(tunnels) == 0 {
		_, _ = fmt.Fprintln(table, "No tunnel is open.")
	}
	for _, s := range tunnels {
		heard := "never heard"
		if !s.LastHeard.IsZero() {
			heard = fmt.Sprintf("last heard %v ago", time.Since(s.LastHeard).Round(time.Second))
		}
		_, _ = fmt.Fprintf(table, "%q: %s, %s by %s on %s, %s\n", s.Name, s.State, cmp.Or(s.Peer, "no peer"), strings.ToUpper(s.Transport), cmp.Or(s.Link, "no link"), heard)
		for _, c := range s.Connections {
			_, _ = fmt.Fprintf(table, "  %s\t%s\t%s\trtt %.1f ms\n", c.Local, c.Remote, c.State, c.RTTMillis)
		}
	}
	return table.Flush()
}
