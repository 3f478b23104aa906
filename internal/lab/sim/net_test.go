package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

const ms = time.Millisecond

// stockConfig needs no extension, so these tests hold with or without the fork.
func stockConfig() Config {
	host := HostConfig{Stock: true}
	return Config{Path: emulator.Symmetric(10*emulator.Mbit, 40*ms, time.Second), Client: host, Server: host, Trace: true}
}

func start(tb testing.TB, c Config) *Net {
	n := must.Get(New(c))
	tb.Cleanup(n.Close)
	return n
}

func connect(tb testing.TB, n *Net) (client, server *Conn) {
	tb.Helper()
	client, server, err := n.Connect()
	if err != nil {
		tb.Fatal(err, n.Trace)
	}
	return client, server
}

func exchange(t *testing.T, n *Net, size int64) {
	t.Helper()
	client, server := connect(t, n)
	for _, c := range []*Conn{client, server} {
		c.Send(size)
		c.CloseWrite()
	}
	n.RunUntil(time.Hour, func() bool { return client.EOF() && server.EOF() })
	for _, c := range []*Conn{client, server} {
		if c.Received() != size || !c.Intact() || !c.EOF() || c.Err() != nil {
			t.Fatalf("read %d of %d bytes: intact %t, EOF %t, error %v", c.Received(), size, c.Intact(), c.EOF(), c.Err())
		}
	}
}

func TestStreamsArriveAndTheSeedDecidesThePackets(t *testing.T) {
	for name, change := range map[string]func(*Config){
		"IPv4":         func(*Config) {},
		"IPv6":         func(c *Config) { c.IPv6 = true },
		"ARP":          func(c *Config) { c.Ethernet = true },
		"NDP":          func(c *Config) { c.Ethernet, c.IPv6 = true, true },
		"GSO":          func(c *Config) { c.Client.GSO = true },
		"coarse clock": func(c *Config) { c.Client.Tick, c.Client.Uptime = 4*ms, 1000*time.Hour },
	} {
		for _, way := range []string{"listener", "forwarder"} {
			t.Run(name+"/"+way, func(t *testing.T) {
				run := func(seed uint64) string {
					c := stockConfig()
					c.Seed, c.Path.Up.Loss, c.Path.Down.Jitter, c.Path.Up.MTU = seed, 0.02, 5*ms, 1500
					change(&c)
					n := start(t, c)
					if way == "forwarder" {
						n.Server.Forward(Port)
					}
					exchange(t, n, 300_000)
					return n.Trace.String()
				}
				if first := run(1); first != run(1) || first == run(2) {
					t.Error("the seed does not decide the trace")
				}
			})
		}
	}
}

func TestTraceReadsAsTheExchangeWent(t *testing.T) {
	c := stockConfig()
	c.Path = emulator.Symmetric(0, 40*ms, 0)
	n := start(t, c)
	client, server := connect(t, n)
	n.DropNext(1, func(s Segment) bool { return s.Len > 0 })
	client.Send(100)
	n.Run(time.Minute)

	data := n.Trace.Data()
	if len(data) != 2 || !data[0].Dropped || data[0].Resent || data[1].Dropped || !data[1].Resent {
		t.Fatalf("want one segment, dropped and resent:%v", n.Trace)
	}
	if line := data[0].String(); !strings.Contains(line, "0.060000 client") || !strings.Contains(line, " 1:101 ack 1 ") {
		t.Errorf("the first data reads %q", line)
	}
	if wait, _ := server.WaitAfter(data[1].At); wait != 20*ms || server.ReceivedBy(data[1].At) != 0 {
		t.Errorf("the data was read %v after it was sent, want 20ms", wait)
	}
}

func TestDamageToTheStreamIsSeen(t *testing.T) {
	n := start(t, stockConfig())
	client, server := connect(t, n)
	n.Rewrite(func(s Segment, tcp header.TCP) {
		if s.Len > 0 {
			tcp.Payload()[s.Len-1]++
		}
	})
	client.Send(10)
	n.Run(time.Second)
	if server.Received() != 10 || server.Intact() {
		t.Errorf("read %d bytes, intact %t", server.Received(), server.Intact())
	}
}

func TestStripRemovesOnlyTheKindAskedFor(t *testing.T) {
	const timestamps = 8
	n := start(t, stockConfig())
	n.Strip(timestamps)
	connect(t, n)
	if synAck := n.Trace.From(Server)[0]; synAck.Timestamps != nil || synAck.WindowScale == nil {
		t.Errorf("the server answered %v", synAck)
	}
}

func TestPausedReaderStopsTheFlow(t *testing.T) {
	n := start(t, stockConfig())
	client, server := connect(t, n)
	server.PauseReading()
	client.Send(6 << 20)
	n.Run(10 * time.Second)
	if acks := n.Trace.From(Server); server.Received() != 0 || acks[len(acks)-1].Window != 0 {
		t.Fatalf("read %d bytes, and last sent %v", server.Received(), acks[len(acks)-1])
	}
	server.ResumeReading()
	if !n.RunUntil(time.Minute, func() bool { return server.Received() == 6<<20 }) || !server.Intact() {
		t.Errorf("read %d bytes, intact %t", server.Received(), server.Intact())
	}
}

func TestEndOfAConnectionIsRecorded(t *testing.T) {
	n := start(t, stockConfig())
	client, server := connect(t, n)
	n.Path.Outage(emulator.Forever)
	client.Send(1)
	n.Run(30 * 24 * time.Hour)
	if at := client.EndedAt(); !client.TimedOut() || at < time.Minute || at > time.Hour || client.EOF() || server.Ended() {
		t.Errorf("the client ended at %v with %v, and the server with %v", at, client.Err(), server.Err())
	}
}

func TestForwarderSurvivesAHandshakeThatNeverEnds(t *testing.T) {
	p := must.Get(NewPeer(Config{Server: HostConfig{Stock: true}}))
	defer p.Close()
	l := p.Server.Forward(Port)
	p.Send(Segment{Flags: SYN})
	if replies := p.Replies(time.Hour); len(replies) < 2 || len(l.Accepted) != 0 {
		t.Fatalf("accepted %d after%v", len(l.Accepted), replies)
	}
	p.Send(Segment{Flags: SYN})
	if replies := p.Replies(0); len(replies) != 1 {
		t.Errorf("a new SYN got%v", replies)
	}
}

func TestScriptedPeer(t *testing.T) {
	for _, ipv6 := range []bool{false, true} {
		p := must.Get(NewPeer(Config{IPv6: ipv6, Server: HostConfig{Stock: true}}))
		defer p.Close()
		l := must.Get(p.Server.Listen(Port))
		p.Send(Segment{Flags: SYN, Window: 1000, SACKPermitted: true, Timestamps: &Timestamps{Value: 5}})
		ts := &Timestamps{Value: 6, Echo: p.Latest.Timestamps.Value}
		p.Send(Segment{Flags: ACK, Seq: 1, Ack: 1, Window: 1000, Timestamps: ts})
		p.Send(Segment{Flags: ACK, Seq: 11, Ack: 1, Len: 10, Window: 1000, Timestamps: ts})
		if !slices.Equal(p.Latest.SACK, []Block{{11, 21}}) {
			t.Fatalf("want a SACK of the second ten bytes:%v", p.Trace)
		}
		p.Send(Segment{Flags: ACK, Seq: 1, Ack: 1, Len: 10, Window: 1000, Timestamps: ts})
		if c := l.Accepted[0]; c.Received() != 20 || !c.Intact() || p.Latest.Ack != 21 {
			t.Errorf("read %d bytes, intact %t:%v", c.Received(), c.Intact(), p.Trace)
		}
	}
}

func BenchmarkSetUp(b *testing.B) {
	for b.Loop() {
		n := must.Get(New(stockConfig()))
		connect(b, n)
		n.Close()
	}
}

func BenchmarkPacket(b *testing.B) {
	c := stockConfig()
	c.Trace, c.Client.SendBuffer = false, 64<<10
	n := start(b, c)
	client, _ := connect(b, n)
	client.Send(Endless)
	b.ResetTimer()
	n.RunUntil(emulator.Forever, func() bool { return n.Path.Up.Counters().Sent+n.Path.Down.Counters().Sent >= b.N })
}
