package lablink

import (
	"context"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/emulator"
	"github.com/uto-stack/uto-stack/internal/realtime"
)

// awaitSYN carries packets until the first SYN, which it hands on to path. It
// has a link of its own, so that the run's clock, random numbers and counters
// do not depend on how long the wait was.
func awaitSYN(ctx context.Context, config realtime.Config, path *emulator.Path) error {
	idle, err := realtime.New(config)
	if err != nil {
		return err
	}
	ctx, start := context.WithCancel(ctx)
	defer start()
	divertTo := func(direction *emulator.Link) func([]byte) []byte {
		return func(packet []byte) []byte {
			if ctx.Err() == nil && !isSYN(packet) {
				return packet
			}
			start()
			direction.Send(packet)
			return nil
		}
	}
	idle.Path.Up.Filter, idle.Path.Down.Filter = divertTo(path.Up), divertTo(path.Down)
	return idle.Run(ctx)
}

func isSYN(packet []byte) bool {
	var ip header.Network
	switch v4, v6 := header.IPv4(packet), header.IPv6(packet); {
	case v4.IsValid(len(packet)) && v4.FragmentOffset() == 0:
		ip = v4
	case v6.IsValid(len(packet)):
		ip = v6
	default:
		return false
	}
	tcp := header.TCP(ip.Payload())
	return ip.TransportProtocol() == header.TCPProtocolNumber &&
		len(tcp) >= header.TCPMinimumSize && tcp.Flags().Contains(header.TCPFlagSyn)
}
