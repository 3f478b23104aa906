package agent

import (
	"fmt"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

const (
	// noticeAfter is the shortest hold-up that the user is told of.
	noticeAfter = time.Second

	// The notice goes in the window's title, the only place that a full-screen program does not draw on.
	// These are xterm's control sequences. A terminal that cannot restore a title is left with an empty one.
	saveTitle, setTitle, restoreTitle = "\x1b[22;2t", "\x1b]2;%s\a", "\x1b]2;\a\x1b[23;2t"
)

// A notice tells the user that an outage holds up their data, and for how long it has.
type notice struct {
	// terminal is nil if there is none, or the user wants no notice.
	terminal *os.File

	mu sync.Mutex
	// timer is nil unless data is held up.
	timer   *time.Timer
	isShown bool
}

func (n *notice) start() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.terminal == nil || n.timer != nil {
		return
	}
	since := time.Now()
	var timer *time.Timer
	timer = time.AfterFunc(noticeAfter, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.timer != timer {
			return
		}
		text := fmt.Sprintf(setTitle, fmt.Sprintf("uto-stack: no answer for %v, waiting for the network", time.Since(since).Round(time.Second)))
		if !n.isShown {
			text, n.isShown = saveTitle+text, true
		}
		_, _ = n.terminal.WriteString(text) // A terminal that has gone needs no notice.
		timer.Reset(time.Second)
	})
	n.timer = timer
}

func (n *notice) clear() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.timer != nil {
		n.timer.Stop()
	}
	if n.isShown {
		_, _ = n.terminal.WriteString(restoreTitle)
	}
	n.timer, n.isShown = nil, false
}

// clearAtSignal restores the title before a signal ends the process, as when the user gives up on the outage.
func (n *notice) clearAtSignal() {
	if n.terminal == nil {
		return
	}
	signals := make(chan os.Signal, 1)
	for _, s := range []os.Signal{syscall.SIGHUP, os.Interrupt, syscall.SIGTERM} {
		if !signal.Ignored(s) {
			signal.Notify(signals, s)
		}
	}
	go func() {
		s := <-signals
		n.clear()
		signal.Reset(s)
		// Windows cannot raise a signal.
		if self, err := os.FindProcess(os.Getpid()); err != nil || self.Signal(s) != nil {
			os.Exit(1)
		}
	}()
}
