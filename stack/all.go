package stack

import (
	"fmt"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/fork/process"
)

// SetDefaults turns the extensions on in every gVisor stack that the process builds
// from now on, including one that a library hides, as wireguard-go's netstack and
// Tailscale's tsnet do. Call it at the start of main: a stack that exists already
// stays as it is.
//
// The settings are a list with commas, as in the environment variable UTO_STACK:
//
//	on        BBR, the new loss recovery and Eifel, with no new option on the wire
//	uto=1h    on, and ask the peer to wait an hour for an outage to end
//	lmdr      on, and tell the peer of moves
//	ecn       on, and use Explicit Congestion Notification
//	cc=cubic  on, with this congestion control
//	watch     on, and notice the moves of a Linux host
//	log       on, and print the settings, and each move, undo and user timeout
//	off       stock gVisor. It stands alone, and the empty text means the same
//
// control=PATH opens a control socket for `uto-stack ctl`. force-cc=bbr is like cc=bbr,
// but overrides the choice of the program or its library. The manual has [all the settings].
//
// The user has the last word: a valid UTO_STACK replaces these settings as a whole,
// and UTO_STACK=off turns them off. Both give only defaults. What the program or
// its library sets on a stack wins, be it with [New], [Extend] or an option of gVisor.
//
// If the text is bad, or the error is [ErrUnpatched], nothing has changed.
//
// [all the settings]: https://github.com/uto-stack/uto-stack/blob/main/docs/reference/command.md#settings-as-text
func SetDefaults(settings string) error {
	if _, patched := any((*tcp.Endpoint)(nil)).(bridge.Endpoint); !patched {
		return ErrUnpatched
	}
	if err := process.SetDefaults(settings); err != nil {
		return fmt.Errorf("stack.SetDefaults: %w", err)
	}
	return nil
}

// MovedAll is [Stack.Moved] for every open stack of the process that has the
// extensions on. It reaches those that a library hides, which [SetDefaults]
// or UTO_STACK extends.
func MovedAll() { conns.Moved(process.Extended()...) }

// LinkUpAll is [Stack.LinkUp] for the same stacks as [MovedAll].
func LinkUpAll() { conns.LinkUp(process.Extended()...) }
