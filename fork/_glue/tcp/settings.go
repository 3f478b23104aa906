package tcp

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/process"
	"github.com/uto-stack/uto-stack/options"
	"gvisor.dev/gvisor/pkg/sync"
	"gvisor.dev/gvisor/pkg/tcpip"
)

var (
	_ bridge.Protocol = (*protocol)(nil)
	_ bridge.Endpoint = (*Endpoint)(nil)
)

// protocolExtension is the extensions' state in a stack.
type protocolExtension struct {
	settings atomic.Pointer[bridge.Settings]
	confined atomic.Bool
	// algorithmChosen is set once the program has named a congestion control.
	algorithmChosen atomic.Bool
	// forcedAlgorithm, unless empty, is the user's choice, which overrides the program's.
	forcedAlgorithm string
	// native is false in a stack that a program has built for stock gVisor. It must be no slower than on
	// stock, so its Reno grows as fast as stock's, and it sends as many ACKs.
	native atomic.Bool
	member *process.Member
	tally  Tally

	mu      sync.Mutex // guards the rest
	guard   options.Guard
	resumes congestion.ResumeLimiter
}

// extension is the extensions' state in an endpoint, guarded by its mutex. It is nil
// on a plain endpoint, so each hook checks for nil, in edits.go or in its method.
type extension struct {
	ep       *Endpoint
	exchange options.Exchange
	watchdog options.Watchdog
	sender   congestion.Sender
	// persist times the probes of a zero window, and optionAcks the repeats of an option.
	persist, optionAcks congestion.Backoff
	halfOpen            halfOpenCheck
	// resumeAt, unless zero, is when the connection may send after a move or a link-up.
	resumeAt time.Duration
	// adopted is USER_TIMEOUT as UTO computed it. If the peer raised it, lease is set.
	adopted time.Duration
	lease   *options.Lease
	// reported is the timeout in the latest EventUserTimeoutChanged.
	reported time.Duration
	// peerTimeoutChanged is nil until someone waits.
	peerTimeoutChanged chan struct{}
	// saved is set from the load of a checkpoint until finishRestore.
	saved *bridge.SavedConnection
	// retryTime is Timeouts.Retries for the present wait, or zero until it is needed.
	retryTime time.Duration
	wire
	receiving
	localMoves, remoteMoves uint32
	// moveReportedAt and moveReportedBy are of the last move that only one source has reported.
	moveReportedAt time.Duration
	moveReportedBy moveReporter
	eifel          congestion.EifelMode
	// live lasts from the end of the handshake until TIME-WAIT or the end.
	live bool
	ecn  options.ECN
}

// Extensions implements bridge.Protocol.
func (p *protocol) Extensions() bridge.Settings {
	if s := p.ext.settings.Load(); s != nil {
		return *s
	}
	return bridge.Settings{Plain: true}
}

// SetExtensions implements bridge.Protocol.
func (p *protocol) SetExtensions(s bridge.Settings) error {
	if err := s.Validate(); err != nil {
		return err
	}
	p.ext.settings.Store(&s)
	if !s.Plain {
		p.useDefaultAlgorithm()
	}
	p.reportOverrides("")
	return nil
}

// Confine implements bridge.Protocol.
func (p *protocol) Confine() { p.ext.confined.Store(true) }

// MarkNative is called on the stacks that uto-stack builds.
func (p *protocol) MarkNative() { p.ext.native.Store(true) }

// Extensions implements bridge.Endpoint.
func (e *Endpoint) Extensions() bridge.Settings {
	e.LockUser()
	defer e.UnlockUser()
	return e.settingsLocked()
}

// SetExtensions implements bridge.Endpoint.
func (e *Endpoint) SetExtensions(s bridge.Settings) error {
	if err := s.Validate(); err != nil {
		return err
	}
	e.LockUser()
	defer e.UnlockUser()
	old, state := e.settingsLocked(), e.EndpointState()
	if (e.snd != nil || state.connecting()) && (s.Plain != old.Plain || s.LMDR != old.LMDR || s.ECN != old.ECN) {
		return errors.New("the handshake settles Plain, LMDR and ECN: set them on the stack or the listener, or when dialling")
	}
	e.applySettingsLocked(s)
	return nil
}

// SetExtensionOption implements bridge.Endpoint.
func (e *Endpoint) SetExtensionOption(option bridge.SocketOption, value int32) error {
	e.LockUser()
	defer e.UnlockUser()
	s := e.settingsLocked()
	if err := option.Set(&s, value); err != nil {
		return err
	}
	e.applySettingsLocked(s)
	return nil
}

func (e *Endpoint) settingsLocked() bridge.Settings {
	s := bridge.Settings{Plain: e.ext == nil, UserTimeout: e.userTimeout}
	if e.ext != nil {
		s.Eifel, s.ECN = e.ext.eifel, e.ext.ecn.Enabled
		s.UTO, s.LMDR = e.ext.exchange.Settings()
	}
	return s
}

func (e *Endpoint) applySettingsLocked(s bridge.Settings) {
	e.userTimeout = s.UserTimeout
	if s.Plain {
		if e.ext != nil { // once connected, ext is read without the lock
			e.ext.onCleanup()
			e.ext = nil
		}
		return
	}
	if e.ext == nil {
		e.ext = &extension{ep: e}
		e.protocol.ext.member.Extend()
	}
	x, remote := e.ext, e.ext.exchange.Remote()
	x.eifel, x.ecn.Enabled = s.Eifel, s.ECN
	x.exchange.Configure(s.UTO, s.LMDR)
	x.notePeerTimeout(remote)
	x.reconfigure()
}

// adoptStackSettings is called on a new endpoint, before anyone else has it.
func (e *Endpoint) adoptStackSettings() {
	e.protocol.ext.member.Use()
	e.applySettingsLocked(e.protocol.Extensions())
}

// onSockOptSet is called after gVisor has stored a socket option.
func (e *Endpoint) onSockOptSet(opt tcpip.SettableSocketOption) {
	switch opt.(type) {
	case *tcpip.TCPUserTimeoutOption, *tcpip.CongestionControlOption:
		e.LockUser()
		defer e.UnlockUser()
		if e.ext != nil {
			e.ext.reconfigure()
			e.protocol.reportOverrides(e.ext.algorithm().String())
		}
	}
}

// reconfigure brings a connection in line with its settings.
func (x *extension) reconfigure() {
	x.adoptTimeout()
	x.watchdog.Extended()
	if !x.live {
		return
	}
	x.sender.Choose(x.algorithm(), x.eifel)
	x.fitSegmentSize()
	x.transmit()
}

// onCleanup is called when the endpoint gives up its resources, maybe twice.
func (x *extension) onCleanup() {
	if x == nil {
		return
	}
	x.live, x.resendFrom, x.saved = false, nil, nil
	x.dropOutOfOrder() // gVisor does so after a reset, but not a timeout
	x.releaseLease()
	x.wakePeerTimeoutWaiters()
}

func (x *extension) now() time.Duration {
	return x.ep.stack.Clock().NowMonotonic().Sub(tcpip.MonotonicTime{})
}
