package race

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/qlog"
	"github.com/quic-go/quic-go/qlogwriter"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// overQUIC opens one stream. The counters are by side.
func overQUIC(t rig.T, client, server *linuxHost, counters *[2]streamCounter) (dial, accept opener) {
	var sockets [2]*net.UDPConn
	var configs [2]*quic.Config
	for side, h := range []*linuxHost{client, server} {
		rig.Check(t, h.Do(func() (err error) {
			sockets[side], err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(h.cable.Addr, flowPort)))
			return err
		}))
		t.Cleanup(func() { _ = sockets[side].Close() })
		configs[side] = &quic.Config{
			HandshakeIdleTimeout: rig.Patience,
			Tracer:               func(context.Context, bool, quic.ConnectionID) qlogwriter.Trace { return &counters[side] },
		}
	}
	secrets := selfSigned(t)
	listener, err := quic.Listen(sockets[scenario.Server], secrets, configs[scenario.Server])
	rig.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	dial = func(ctx context.Context) (io.ReadWriter, error) {
		conn, err := quic.Dial(ctx, sockets[scenario.Client], listener.Addr(), secrets, configs[scenario.Client])
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = conn.CloseWithError(0, "") })
		return conn.OpenStreamSync(ctx)
	}
	return dial, func(ctx context.Context) (io.ReadWriter, error) {
		conn, err := listener.Accept(ctx)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = conn.CloseWithError(0, "") })
		return conn.AcceptStream(ctx)
	}
}

// selfSigned returns settings that serve both ends.
func selfSigned(t rig.T) *tls.Config {
	const name = "echo.test"
	public, private, err := ed25519.GenerateKey(nil)
	rig.Check(t, err)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	rig.Check(t, err)
	certificate, err := x509.ParseCertificate(der)
	rig.Check(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(certificate)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs:      roots, ServerName: name, NextProtos: []string{"echo"},
	}
}

// streamCounter counts the packets with stream data that quic-go sends, as the wire hides them.
type streamCounter struct{ packets atomic.Int64 }

func (c *streamCounter) AddProducer() qlogwriter.Recorder { return c }
func (*streamCounter) SupportsSchemas(string) bool        { return true }
func (*streamCounter) Close() error                       { return nil }

func (c *streamCounter) RecordEvent(e qlogwriter.Event) {
	sent, _ := e.(qlog.PacketSent)
	if slices.ContainsFunc(sent.Frames, func(f qlog.Frame) bool {
		_, isData := f.Frame.(*qlog.StreamFrame)
		return isData
	}) {
		c.packets.Add(1)
	}
}
