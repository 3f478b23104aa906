package wirescript

import (
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// option is one of an endpoint's socket options, in Linux's units.
type option struct {
	get func() (int, tcpip.Error)
	set func(int) tcpip.Error
}

func (e endpoint) options() map[string]option {
	ep, ops := e.ep, e.ep.SocketOptions()
	return map[string]option{
		"rcvbuf":       bufferOption(ops.GetReceiveBufferSize, ops.SetReceiveBufferSize),
		"sndbuf":       bufferOption(ops.GetSendBufferSize, ops.SetSendBufferSize),
		"reuseaddr":    flagOption(ops.GetReuseAddress, ops.SetReuseAddress),
		"keepalive":    flagOption(ops.GetKeepAlive, ops.SetKeepAlive),
		"oobinline":    flagOption(ops.GetOutOfBandInline, ops.SetOutOfBandInline),
		"cork":         flagOption(ops.GetCorkOption, ops.SetCorkOption),
		"nodelay":      flagOption(func() bool { return !ops.GetDelayOption() }, func(on bool) { ops.SetDelayOption(!on) }),
		"keepidle":     timeOption[tcpip.KeepaliveIdleOption](ep, time.Second),
		"keepintvl":    timeOption[tcpip.KeepaliveIntervalOption](ep, time.Second),
		"linger2":      timeOption[tcpip.TCPLingerTimeoutOption](ep, time.Second),
		"defer-accept": timeOption[tcpip.TCPDeferAcceptOption](ep, time.Second),
		"user-timeout": timeOption[tcpip.TCPUserTimeoutOption](ep, time.Millisecond),
		"keepcnt":      intOption(ep, tcpip.KeepaliveCountOption),
		"maxseg":       intOption(ep, tcpip.MaxSegOption),
		"syncnt":       intOption(ep, tcpip.TCPSynCountOption),
		"ttl":          intOption(ep, tcpip.IPv4TTLOption),
		"tos":          intOption(ep, tcpip.IPv4TOSOption),
		"linger": {set: func(seconds int) tcpip.Error {
			ops.SetLinger(tcpip.LingerOption{Enabled: true, Timeout: time.Duration(seconds) * time.Second})
			return nil
		}},
	}
}

// bufferOption doubles the size, as Linux and a sandbox do (socket(7)).
func bufferOption(get func() int64, set func(int64, bool)) option {
	return option{
		get: func() (int, tcpip.Error) { return int(get()), nil },
		set: func(size int) tcpip.Error { set(2*int64(size), true); return nil },
	}
}

func flagOption(get func() bool, set func(bool)) option {
	return option{
		get: func() (int, tcpip.Error) {
			if get() {
				return 1, nil
			}
			return 0, nil
		},
		set: func(value int) tcpip.Error { set(value != 0); return nil },
	}
}

func intOption(ep tcpip.Endpoint, name tcpip.SockOptInt) option {
	return option{
		get: func() (int, tcpip.Error) { return ep.GetSockOptInt(name) },
		set: func(value int) tcpip.Error { return ep.SetSockOptInt(name, value) },
	}
}

func timeOption[T ~int64, P interface {
	*T
	tcpip.GettableSocketOption
	tcpip.SettableSocketOption
}](ep tcpip.Endpoint, unit time.Duration) option {
	return option{
		get: func() (int, tcpip.Error) {
			var value T
			err := ep.GetSockOpt(P(&value))
			return int(value / T(unit)), err
		},
		set: func(value int) tcpip.Error { return ep.SetSockOpt(P(new(T(value) * T(unit)))) },
	}
}
