package sandbox

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

const (
	// noticeAfter is the shortest wait that the user is told of.
	noticeAfter = time.Second
	// closeTimeout bounds the wait for a FIN to be acknowledged, or for a datagram that awaits
	// the tunnel's handshake. A program that has given up on a dead network leaves those.
	closeTimeout = 2 * time.Second
	// peerCloseTimeout bounds the wait for a peer's FIN, which it repeats if nobody answers.
	peerCloseTimeout = 100 * time.Millisecond
	// stallTimeout bounds a wait without progress if a signal has just asked the program
	// to end, as the sender of that signal may send no other.
	stallTimeout = 10 * time.Second
	// The pause between two looks at the stack is an eighth of the wait so far, within these.
	minPause, maxPause = time.Millisecond, time.Second
	// mostNames is how many kinds of process a message names.
	mostNames = 8
)

// ending is what happens between the end of the program and that of the sandbox. A kernel
// outlives its programs, and goes on to deliver what they wrote. The sandbox must stay for that.
type ending struct {
	sandbox interface {
		Outstanding(context.Context) (stackcalls.Outstanding, error)
		Finish(context.Context) (lost stackcalls.Streams, err error)
	}
	// tunnel and terminal are nil if the run has none.
	tunnel interface {
		Pending() (busy bool, heldDatagram netip.Addr)
		Err() error
	}
	terminal *os.File
	signals  <-chan os.Signal
	say      func(string)

	// gaveUp is set once a signal has asked the run to end, or the sandbox has failed to answer.
	gaveUp bool
	// warnings are kept for report.
	warnings []string
}

// run takes the names of the processes that were ended after the program, and the time
// of the last signal that asked the program to end.
func (e *ending) run(left []string, askedAt time.Time) {
	if len(left) > 0 {
		e.warn("ended what the program left running (%s): add --wait-all to wait for it", listNames(left))
	}
	last, err := e.wait(time.Since(askedAt) < stallTimeout)
	var lost stackcalls.Streams
	if err == nil {
		lost, err = ask(e, e.sandbox.Finish)
	}
	if err != nil {
		e.warn("the last data that the program sent may be lost: %v", err)
		return
	}
	if lost.Count > 0 {
		e.warn("up to %d bytes that the program sent did not reach %s", lost.Bytes, lost.Peers())
	}
	if last.Closing.Count > 0 {
		e.warn("all data has reached %s, but the close of the connection may not have", last.Closing.Peers())
	}
	if _, to := e.pending(); to.IsValid() {
		e.warn("the last datagram to %v was not sent, as the tunnel's peer has not answered", to)
	}
}

// wait returns what was outstanding when it stopped waiting. If a signal has just
// asked the program to end, it waits only while the data makes progress.
func (e *ending) wait(asked bool) (o stackcalls.Outstanding, err error) {
	start := time.Now()
	// progressAt is when the data last shrank, and closedAt when only peers' FINs were left.
	progressAt, closedAt, told := start, start, false
	for {
		before := o
		o, err = ask(e, e.sandbox.Outstanding)
		if err != nil || e.gaveUp || e.tunnel != nil && e.tunnel.Err() != nil {
			return o, err
		}
		now := time.Now()
		if o.Data.Bytes != before.Data.Bytes {
			progressAt = now
		}
		switch stalled := now.Sub(progressAt); {
		case o.Data.Count > 0:
			if asked && stalled >= stallTimeout {
				return o, nil
			}
			if !told && now.Sub(start) >= noticeAfter {
				told = true
				e.allowCtrlC()
				e.say(fmt.Sprintf("the program has ended; waiting until its last %d bytes reach %s (Ctrl-C gives up)", o.Data.Bytes, o.Data.Peers()))
			}
			closedAt = now
		case stalled >= closeTimeout:
			return o, nil
		case o.Closing.Count > 0 || o.Resolving || e.tunnelIsBusy():
			closedAt = now
		case !o.PeerOpen || now.Sub(closedAt) >= peerCloseTimeout:
			return o, nil
		}
		select {
		case <-time.After(min(max(now.Sub(start)/8, minPause), maxPause)):
		case s := <-e.signals:
			e.onSignal(s)
		}
	}
}

func (e *ending) tunnelIsBusy() bool {
	busy, heldDatagram := e.pending()
	return busy || heldDatagram.IsValid()
}

func (e *ending) pending() (busy bool, heldDatagram netip.Addr) {
	if e.tunnel == nil {
		return false, heldDatagram
	}
	return e.tunnel.Pending()
}

// allowCtrlC is for a program that was killed while the terminal was raw.
func (e *ending) allowCtrlC() {
	if e.terminal == nil {
		return
	}
	fd := int(e.terminal.Fd())
	job, _ := unix.IoctlGetUint32(fd, unix.TIOCGPGRP)
	if modes, err := unix.IoctlGetTermios(fd, unix.TCGETS); err == nil && int(job) == unix.Getpgrp() {
		modes.Lflag |= unix.ISIG
		_ = unix.IoctlSetTermios(fd, unix.TCSETS, modes)
	}
}

func (e *ending) warn(format string, args ...any) {
	e.warnings = append(e.warnings, "warning: "+fmt.Sprintf(format, args...))
}

// report tells the user what was ended or lost.
func (e *ending) report() {
	for _, warning := range e.warnings {
		e.say(warning)
	}
}

// listNames quotes the names, which the program chose, and gives each once.
func listNames(names []string) string {
	var list []string
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		list = append(list, strconv.Quote(name))
	}
	if len(list) > mostNames {
		list = append(list[:mostNames], "and more")
	}
	return strings.Join(list, ", ")
}
