package tunnel

import (
	"os"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/tun"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// insideDevice is an [Inside] as wireguard-go takes it.
type insideDevice struct {
	Inside
	mtu    int
	events chan tun.Event
	bind   *watchedBind
}

func (d insideDevice) Read(packets [][]byte, sizes []int, offset int) (int, error) {
	defer d.bind.activity.note()
	n, err := d.Inside.Read(packets, sizes, offset)
	for i := 0; i < n && !d.bind.asking.Load(); i++ {
		if isData, isTCP := classify(packets[i][offset:][:sizes[i]]); isData {
			d.bind.hadData.Store(true)
			d.bind.asking.Store(isTCP)
		}
	}
	return n, err
}

func (d insideDevice) Write(packets [][]byte, offset int) (int, error) {
	for i := 0; i < len(packets) && !d.bind.hadData.Load(); i++ {
		if isData, _ := classify(packets[i][offset:]); isData {
			d.bind.hadData.Store(true)
		}
	}
	return d.Inside.Write(packets, offset)
}

// classify takes any packet for data, except a TCP segment that uses no sequence number, such as an ACK or a keep-alive probe.
func classify(packet []byte) (isData, isTCP bool) {
	var segment header.TCP
	switch v4, v6 := header.IPv4(packet), header.IPv6(packet); {
	case v4.IsValid(len(packet)) && v4.TransportProtocol() == header.TCPProtocolNumber && v4.FragmentOffset() == 0:
		segment = v4.Payload()
	case v6.IsValid(len(packet)) && v6.TransportProtocol() == header.TCPProtocolNumber:
		segment = v6.Payload()
	}
	if len(segment) < header.TCPMinimumSize {
		return len(packet) > 0, false
	}
	return len(segment) > int(segment.DataOffset()) || segment.Flags().Intersects(header.TCPFlagSyn|header.TCPFlagFin), true
}

func (insideDevice) File() *os.File             { return nil }
func (insideDevice) Name() (string, error)      { return "uto", nil }
func (insideDevice) BatchSize() int             { return conn.IdealBatchSize }
func (d insideDevice) MTU() (int, error)        { return d.mtu, nil }
func (d insideDevice) Events() <-chan tun.Event { return d.events }

func (d insideDevice) Close() error {
	close(d.events)
	return d.Inside.Close()
}
