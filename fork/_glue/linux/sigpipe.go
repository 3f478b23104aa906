package linux

import (
	"gvisor.dev/gvisor/pkg/abi/linux"
	"gvisor.dev/gvisor/pkg/context"
	"gvisor.dev/gvisor/pkg/errors/linuxerr"
	"gvisor.dev/gvisor/pkg/sentry/kernel"
)

// raiseSIGPIPE does for the host's pipes and for sockets what gVisor does only
// for its own pipes. There the two signals merge, as the first is still pending.
func raiseSIGPIPE(ctx context.Context, partial bool, err error, call string) {
	if err == nil || partial || !linuxerr.Equals(linuxerr.EPIPE, err) {
		return
	}
	switch call {
	case "write", "writev", "pwritev2", "sendfile", "splice": // the others may have had MSG_NOSIGNAL
		if t := kernel.TaskFromContext(ctx); t != nil {
			_ = t.SendSignal(kernel.SignalInfoNoInfo(linux.SIGPIPE, t, t)) // it fails only if the task has ended
		}
	}
}
