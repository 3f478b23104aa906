//uto:when !lineDiscipline.replicaHungUp

package devpts

import (
	"gvisor.dev/gvisor/pkg/abi/linux"
	"gvisor.dev/gvisor/pkg/sentry/arch"
	"gvisor.dev/gvisor/pkg/sentry/kernel"
	"gvisor.dev/gvisor/pkg/waiter"
)

// This is what tmux and screen need of a pseudoterminal, and the default gVisor lacks. See termios(3).

var signalCharacters = map[int]linux.Signal{linux.VINTR: linux.SIGINT, linux.VQUIT: linux.SIGQUIT, linux.VSUSP: linux.SIGTSTP}

// takeSignalCharacter handles c if it is one, such as Ctrl-C. gVisor would both raise the
// signal and pass the character on, whatever ISIG says. The caller holds termiosMu and q.mu.
func (l *lineDiscipline) takeSignalCharacter(q *queue, c byte) bool {
	for index, signal := range signalCharacters {
		if c != l.termios.ControlCharacters[index] {
			continue
		}
		const disabled = 0 // _POSIX_VDISABLE
		if l.termios.LEnabled(linux.ISIG) && c != disabled {
			l.terminal.replicaKTTY.SignalForegroundProcessGroup(kernel.SignalInfoPriv(signal))
		} else {
			q.readBuf = append(q.readBuf, c)
		}
		return true
	}
	return false
}

func (l *lineDiscipline) currentSize() linux.WindowSize {
	l.sizeMu.Lock()
	defer l.sizeMu.Unlock()
	return l.size
}

func (l *lineDiscipline) signalIfResized(before linux.WindowSize) {
	if l.currentSize() != before {
		l.terminal.replicaKTTY.SignalForegroundProcessGroup(kernel.SignalInfoPriv(linux.SIGWINCH))
	}
}

// hangUp sends SIGHUP when the master closes.
func (t *Terminal) hangUp() {
	if leader := t.replicaKTTY.ThreadGroup(); leader != nil {
		_ = leader.ReleaseControllingTTY(t.replicaKTTY) // The session may have ended.
	}
}

// awaitReplica counts the first replica before it is open, or the master would find them all closed.
func (l *lineDiscipline) awaitReplica() { l.numReplicas, l.awaitsReplica = 1, true }

// onReplicaOpen is called with termiosMu held.
func (l *lineDiscipline) onReplicaOpen() {
	if l.awaitsReplica {
		l.numReplicas, l.awaitsReplica = 0, false
	}
}

// flushOrDrain does tcflush and tcdrain. Output reaches the master at once, so only input can be waiting.
func (l *lineDiscipline) flushOrDrain(args arch.SyscallArguments) {
	const outputOnly = 1 // TCOFLUSH
	if q := &l.inQueue; args[1].Uint() == linux.TCFLSH && args[2].Int() != outputOnly {
		q.mu.Lock()
		q.readBuf, q.readable, q.waitBuf, q.waitBufLen = nil, false, nil, 0
		q.mu.Unlock()
		l.masterWaiter.Notify(waiter.WritableEvents)
	}
}
