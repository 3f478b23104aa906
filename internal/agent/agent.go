// Package agent lets all of a user's commands share one tunnel. A WireGuard key works for one
// tunnel at a time, so one process owns it: the first command that needs a file starts that file's agent.
// `connect` uses a stack in the agent. A sandbox keeps its own, and the agent passes its packets.
package agent

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/uto-stack/uto-stack/fork/process"
	"github.com/uto-stack/uto-stack/internal/agent/daemon"
	"github.com/uto-stack/uto-stack/internal/agent/socket"
	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/relay/accept"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/paths"
	"github.com/uto-stack/uto-stack/internal/tunnel/share"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// Command is the argument that makes the program an agent.
const Command = "agent"

const (
	// linger is how long an agent waits for another user, as git and rsync may connect several times in a row.
	linger = 5 * time.Second
	// heldUpInterval is how often an outage is checked for users whose data it holds up.
	heldUpInterval = 500 * time.Millisecond
)

var errGone = errors.New("the command has ended")

// startup is an agent's input.
type startup struct {
	Name string
	File *wgconf.File
}

type agent struct {
	startup
	inside *share.Inside
	tunnel *tunnel.Tunnel
	// ctx ends when the agent takes no more users.
	ctx  context.Context
	stop func()
	// running counts the users, for the end.
	running sync.WaitGroup

	mu    sync.Mutex
	users map[*user]struct{}
	// stacks has one for each text of settings that a `connect` has asked for.
	stacks map[string]*ownStack
	// idle fires when the agent has had no user for a while, and heldUp during an outage.
	idle, heldUp *time.Timer
	waiting      bool
	// warning is the latest one.
	warning string
}

// A user is a command that has joined the tunnel.
type user struct {
	*channel
	isSandbox bool
	// hasDataOut reports whether an outage would hold the user up. toldHeldUp is what it was last told. Both are under the agent's lock.
	hasDataOut func() bool
	toldHeldUp bool
}

// Main is the agent's process, and returns its exit code.
func Main() int {
	process.IgnoreEnvironment() // It is that of whichever command came first.
	return daemon.Main(func(s startup) (_ struct{}, run func(), err error) {
		run, err = start(s)
		if errors.Is(err, socket.ErrTaken) {
			err = nil // Another command was quicker, and its agent will do.
		}
		return struct{}{}, run, err
	})
}

func start(s startup) (run func(), err error) {
	l, err := socket.Listen(socketName(s.File))
	if err != nil {
		return nil, err
	}
	a := &agent{startup: s, users: map[*user]struct{}{}, stacks: map[string]*ownStack{}}
	a.ctx, a.stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	a.inside = share.New(a.warn)
	a.mu.Lock()
	a.idle, a.heldUp = time.AfterFunc(linger, func() { a.stopIfIdle() }), time.AfterFunc(0, a.tellHeldUp)
	a.mu.Unlock()
	a.tunnel, err = tunnel.Open(tunnel.Config{
		File: s.File, MTU: tunnel.MTUOf(s.File), Inside: a.inside, Transport: paths.New(s.File), Report: a.inside.Report, Waiting: a.setWaiting, Log: a.warn,
	})
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	go func() {
		for conn := range accept.Loop(a.ctx, l.Accept, nil) {
			go a.serve(conn)
		}
	}()
	return func() { a.closeAtEnd(l) }, nil
}

// closeAtEnd frees the name last, so that the next agent finds the key free.
func (a *agent) closeAtEnd(l net.Listener) {
	<-a.ctx.Done()
	a.mu.Lock() // Once it has been free, no user is admitted.
	a.idle.Stop()
	a.mu.Unlock()
	a.running.Wait()
	for _, s := range a.stacks {
		s.close()
	}
	_, _ = a.tunnel.Close(), l.Close() // There is nobody left to tell.
}

func (a *agent) serve(conn net.Conn) {
	defer conn.Close()
	link, err := receiveFirstByte(conn)
	if err != nil {
		return
	}
	if link != nil {
		defer link.Close()
	}
	var r request
	decoder, encoder := gob.NewDecoder(conn), gob.NewEncoder(conn)
	if decoder.Decode(&r) != nil {
		return
	}
	if r.Status {
		_ = encoder.Encode(a.status()) // It fails only if the command has left.
		return
	}
	u := &user{channel: newChannel(conn, decoder, encoder), isSandbox: link != nil, hasDataOut: func() bool { return true }}
	defer u.close()
	isSameFile := r.Digest == digest(a.File)
	if !isSameFile && a.stopIfIdle() || !a.admit(u) {
		return
	}
	if !isSameFile {
		u.post(message{Warning: fmt.Sprintf("warning: the tunnel of %s is open with other settings, which hold until all of its commands have ended", a.Name)})
	}
	go a.repeatWarning(u)
	if !u.isSandbox {
		defer a.leave(u)
		a.finish(u, a.serveConnection(u, r))
		return
	}
	err = a.serveSandbox(u, link)
	a.leave(u)
	// A `serve` may be about to use the file, so the last sandbox waits for the end of this process.
	if err == nil && a.stopIfIdle() {
		<-u.ctx.Done()
	}
	a.finish(u, err)
}

// finish sends the last message, and waits until the command has read it. If the agent is told to end, its end says enough.
func (a *agent) finish(u *user, err error) {
	last := message{Done: err == nil}
	if err != nil {
		last.Failure = err.Error()
	}
	if a.ctx.Err() == nil && u.send(a.ctx, last) == nil {
		select {
		case <-u.ctx.Done():
		case <-a.ctx.Done():
		}
	}
}

func (a *agent) admit(u *user) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ctx.Err() != nil {
		return false
	}
	a.users[u] = struct{}{}
	a.running.Add(1)
	return true
}

func (a *agent) leave(u *user) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.users, u)
	a.running.Done()
	a.idle.Reset(linger)
}

func (a *agent) stopIfIdle() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.users) == 0 {
		a.stop()
	}
	return len(a.users) == 0
}

func (a *agent) warn(line string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.warning = line
	for u := range a.users {
		u.post(message{Warning: line})
	}
}

// repeatWarning tells a later user why the peer has never answered, as the tunnel says that only once.
func (a *agent) repeatWarning(u *user) {
	a.mu.Lock()
	warning := a.warning
	a.mu.Unlock()
	if warning != "" && a.tunnel.Status().HeardAt.IsZero() {
		u.post(message{Warning: warning})
	}
}

func (a *agent) setWaiting(waiting bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.waiting = waiting
	a.heldUp.Reset(0)
}

func (a *agent) tellHeldUp() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for u := range a.users {
		if heldUp := a.waiting && u.hasDataOut(); heldUp != u.toldHeldUp {
			u.toldHeldUp = heldUp
			u.post(message{HeldUp: heldUp, Resumed: !heldUp})
		}
	}
	if a.waiting {
		a.heldUp.Reset(heldUpInterval)
	}
}

func (a *agent) status() Status {
	a.mu.Lock()
	users, stacks := slices.Collect(maps.Keys(a.users)), slices.Collect(maps.Values(a.stacks))
	a.mu.Unlock()
	if len(users) == 0 {
		return Status{} // It is about to end, and after an ssh session its peer has ended already.
	}
	path := a.tunnel.Status()
	var conns []control.Conn
	for _, s := range stacks {
		conns = append(conns, describeAll(s.Conns())...)
	}
	ofSandboxes := make([][]control.Conn, len(users))
	var asking sync.WaitGroup
	for i, u := range users {
		if u.isSandbox {
			asking.Go(func() { ofSandboxes[i] = u.ask().Conns })
		}
	}
	asking.Wait()
	return newStatus(a.Name, path, append(conns, slices.Concat(ofSandboxes...)...))
}
