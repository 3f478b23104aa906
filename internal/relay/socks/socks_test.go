package socks

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
	"github.com/uto-stack/uto-stack/internal/relay"
)

// scripted is a client that sends its input and records the answers.
type scripted struct {
	relay.Conn
	input   io.Reader
	answers strings.Builder
	aborted atomic.Bool
}

func (c *scripted) Read(p []byte) (int, error)  { return c.input.Read(p) }
func (c *scripted) Write(p []byte) (int, error) { return c.answers.Write(p) }
func (c *scripted) CloseWrite() error           { return nil }
func (c *scripted) Close() error                { return nil }

func (c *scripted) Abort() {
	c.aborted.Store(true)
	if closer, ok := c.input.(io.Closer); ok {
		_ = closer.Close()
	}
}

func TestRefusalsHaveTheirCodeAndReason(t *testing.T) {
	const hello, port = "\x05\x01\x00", "\x00\x50"
	refused := func(code string) string { return "\x05\x00\x05" + code + "\x00\x01\x00\x00\x00\x00\x00\x00" }
	proxy := Proxy{Dial: func(_ context.Context, to netip.AddrPort) (relay.Conn, error) {
		if to.Addr().Is6() {
			return nil, syscall.ENETUNREACH
		}
		return nil, syscall.EHOSTUNREACH
	}}
	for _, c := range []struct{ input, answers, reason string }{
		{"GET / HTTP/1.1\r\n", "\x05\xff", "socks5h://"},
		{"\x05\x01\x02", "\x05\xff", "no user name"},
		{hello + "\x05\x01\x00\x01\x0a", "\x05\x00", "cut short"},
		{hello + "\x05\x02\x00\x01\x0a\x00\x00\x01" + port, refused("\x07"), "use CONNECT"},
		{hello + "\x05\x01\x00\x09", refused("\x08"), "type 9"},
		{hello + "\x05\x01\x00\x03\x03a\n\x1b" + port, refused("\x08"), `"a\n\x1b":80: names need a DNS server: add --dns`},
		{hello + "\x05\x01\x00\x03\x0810.0.0.1" + port, refused("\x04"), "10.0.0.1:80"},
		{hello + "\x05\x01\x00\x04" + string(net.ParseIP("fd00::1")) + port, refused("\x03"), "[fd00::1]:80"},
	} {
		client := &scripted{input: strings.NewReader(c.input)}
		err := proxy.Handle(t.Context(), client)
		if got := client.answers.String(); got != c.answers || err == nil || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("%q: answered %q with %v; want %q and %s", c.input, got, err, c.answers, c.reason)
		}
	}
}

func TestASilentClientIsResetAtTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silence, _ := io.Pipe()
		client, began := &scripted{input: silence}, time.Now()
		err := Proxy{}.Handle(t.Context(), client)
		if !errors.Is(err, errSlow) || !client.aborted.Load() || time.Since(began) != 10*time.Second {
			t.Errorf("%v after %v", err, time.Since(began))
		}
	})
}

func FuzzHandshake(f *testing.F) {
	fuzz.Run(f, func(t *testing.T, input []byte) {
		unread := bytes.NewReader(input)
		client := &scripted{input: iotest.OneByteReader(unread)}
		to, err := handshake(client)
		if message := fmt.Sprint(to, err); strings.ContainsFunc(message, unicode.IsControl) {
			t.Errorf("%q would reach the log", message)
		}
		if err != nil {
			return
		}
		// What follows the request is the client's data, and must stay unread.
		request := input[2+int(input[1]) : len(input)-unread.Len()]
		length := map[byte]int{addressIPv4: net.IPv4len, addressIPv6: net.IPv6len, addressName: 1 + int(request[4])}[request[3]]
		if string(request[:2]) != "\x05\x01" || len(request) != 4+length+2 || to.port != binary.BigEndian.Uint16(request[4+length:]) || client.answers.String() != "\x05\x00" {
			t.Errorf("%q was read as %v, and answered with %q", request, to, &client.answers)
		}
	}, []byte("\x05\x01\x00\x05\x01\x00\x01\x0a\x00\x00\x01\x00\x50data"),
		[]byte("\x05\x02\x02\x00\x05\x01\x00\x03\x08web.test\x00\x50data"),
		[]byte("\x05\x01\x00\x05\x01\x00\x03\x09fe80::1%a\x00\x50"),
		[]byte("\x05\x01\x00\x05\x01\x00\x04"+string(net.IPv6loopback)+"\x00\x50"))
}
