package tcptest

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// BBR's constants are tuned by measurement, so these tests allow margins.

const bbrRate = 5 * emulator.Mbit

var withBBR = setup{cc: "bbr"}

// estimate is BBR's bandwidth as a share of what a link's rate leaves for data.
func (e end) estimate(rate emulator.Rate) float64 {
	info := e.Info()
	return float64(info.BBR.Bandwidth) / (float64(rate) * float64(info.MSS) / 1500)
}

func (e end) expectModel(t *testing.T, rate emulator.Rate, rtt time.Duration) {
	t.Helper()
	between(t, fmt.Sprint("the estimate of the ", e.side), e.estimate(rate), 0.85, 1.25)
	between(t, fmt.Sprint("the least RTT of the ", e.side), e.Info().BBR.MinRTT, rtt, rtt*5/4)
}

// expectSteadyEstimate lets a time pass, in which the estimate must stay near bbrRate.
func (p *pair) expectSteadyEstimate(d time.Duration) {
	p.t.Helper()
	for end := p.Now() + d; p.Now() < end && !p.t.Failed(); p.Run(20 * ms) {
		p.local.expectModel(p.t, bbrRate, roundTrip)
	}
}

func TestInfoShowsBBRsModel(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		s.cc = "bbr"
		p := s.connect(t, access(bbrRate), stack.TCP{}, stack.TCP{})
		equal(t, "a new connection's", p.local.Info().BBR, stack.BBRInfo{State: "startup"})
		p.local.Send(sim.Endless)
		p.Run(2 * time.Second)
		info := p.local.Info()
		equal(t, "the algorithm", info.CongestionControl, "bbr")
		equal(t, info.BBR.State+" is part of ProbeBW", strings.HasPrefix(info.BBR.State, "probe_bw_"), true)
		between(t, "the pacing gain", float64(info.BBR.PacingRate)/float64(info.BBR.Bandwidth), 0.6, 1.5)
		p.local.expectModel(t, bbrRate, roundTrip)
	})
}

func TestBBRMeasuresThePathWithBurstsAndBunchedACKs(t *testing.T) {
	for name, change := range map[string]func(*sim.Config){
		"bursts":         func(c *sim.Config) { c.Client.GSO = true },
		"a plain peer":   func(c *sim.Config) { c.Server.TCP.Plain = true },
		"a coarse clock": func(c *sim.Config) { c.Client.Tick = ms },
		"bunched ACKs": func(c *sim.Config) {
			c.Path.Down.Rate, c.Path.Down.Trace = 0, must(emulator.NewTrace([]time.Duration{20 * ms, 20 * ms, 20 * ms}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := withBBR.config(access(bbrRate), stack.TCP{}, stack.TCP{})
			change(&c)
			p := withBBR.build(t, c).connect()
			p.local.Send(sim.Endless)
			p.Run(2 * time.Second)
			p.expectSteadyEstimate(4 * time.Second)
			between(t, "goodput", p.peer.Goodput(2*time.Second, p.Now()), 4.3, 5)
		})
	}
}

func TestBBRKeepsItsEstimateWhileAnApplicationHoldsItBack(t *testing.T) {
	for name, step := range map[string]func(*pair){
		"the writer": func(p *pair) { p.local.StopSending(); p.local.Send(2000) },
		"the reader": func(p *pair) { p.peer.PauseReading() },
	} {
		t.Run(name, func(t *testing.T) {
			p := withBBR.bulk(t, access(bbrRate), stack.TCP{}, stack.TCP{})
			for range 200 {
				step(p)
				p.expectSteadyEstimate(60 * ms)
			}
			p.peer.ResumeReading()
			p.local.Send(sim.Endless)
			p.Run(2 * roundTrip)
			between(t, "goodput afterwards", p.goodputOver(time.Second), 4.3, 5)
		})
	}
}

func TestStallOrOutageLeavesBBRsModel(t *testing.T) {
	halfOfTheEnds(t, 0, func(t *testing.T, s setup) {
		s.cc = "bbr"
		for undos, interrupt := range []func(*emulator.Path, time.Duration){(*emulator.Path).Outage, (*emulator.Path).Stall} {
			p := s.bulk(t, access(bbrRate), stack.TCP{}, stack.TCP{})
			interrupt(p.Path, 3*time.Second)
			p.expectSteadyEstimate(3 * time.Second)
			equal(t, "cwnd after the timeouts", p.local.Info().Cwnd, 1)
			if undos == 0 {
				p.local.host.LinkUp()
				p.expectSteadyEstimate(8 * roundTrip)
			}
			p.expectSteadyEstimate(2 * time.Second)
			equal(t, "undos", p.local.Info().Eifel.Undos, undos)
			between(t, "goodput afterwards", p.peer.Goodput(p.Now()-1800*ms, p.Now()), 4.2, 5.2)
		}
	})
}

func TestMoveStartsBBRAfreshAtEachEndThatKnows(t *testing.T) {
	const longer, slower = 200 * ms, 2 * emulator.Mbit
	fresh := stack.BBRInfo{State: "startup"}
	for _, settings := range []stack.TCP{withLMDR, {}} {
		p := withBBR.connect(t, access(bbrRate), settings, settings)
		p.local.Send(sim.Endless)
		p.peer.Send(sim.Endless)
		p.Run(2 * time.Second)
		p.handOver(emulator.Symmetric(slower, longer, 100*ms), time.Second, emulator.Drop)
		p.local.host.Moved()
		equal(t, "the mover's model", p.local.Info().BBR, fresh)
		expectFresh(t, p.local.Info())
		told := p.RunUntil(longer, func() bool { return p.peer.Info().BBR == fresh })
		equal(t, "its peer starts afresh", told, settings.LMDR.Enabled)
		if told {
			expectFresh(t, p.peer.Info())
			p.Run(3 * time.Second)
			for _, e := range []end{p.local, p.peer} {
				// Each end's data shares its link with ACKs, which wait in the other's queue.
				between(t, "the estimate", e.estimate(slower), 0.5, 1.25)
				between(t, "the least RTT", e.Info().BBR.MinRTT, longer, longer*5/4)
			}
		}
	}
}

// Only a sandbox can save an endpoint, so this holds the text that goes into its file.
func TestCheckpointCarriesBBRsModelOnlyIfThereIsOne(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		model := setup{cc: cc}.bulk(t, access(bbrRate), stack.TCP{}, stack.TCP{}).local.Info().BBR
		text := bridge.Checkpoint{Connection: &bridge.SavedConnection{BBR: model}}.Encode()
		equal(t, "the model that loads", must(bridge.DecodeCheckpoint(text)).Connection.BBR, model)
		equal(t, "the text has a model", strings.Contains(text, `"bbr"`), cc == "bbr")
	})
	const stored = `{"version":1,"settings":"","connection":{"peer_mss":1460,
		"bbr":{"state":"drain","bandwidth_bps":1,"pacing_rate_bps":2,"min_rtt_ns":3}}}`
	equal(t, "a stored model", must(bridge.DecodeCheckpoint(stored)).Connection.BBR, stack.BBRInfo{State: "drain", Bandwidth: 1, PacingRate: 2, MinRTT: 3})
}

func TestSocketOptionChoosesTheAlgorithmOfALiveConnection(t *testing.T) {
	p := setup{}.bulk(t, access(bbrRate), stack.TCP{}, stack.TCP{})
	for _, name := range []tcpip.CongestionControlOption{"bbr", "reno", "bbr", "cubic"} {
		equal(t, "the error", p.local.Endpoint.SetSockOpt(&name), nil)
		var got tcpip.CongestionControlOption
		equal(t, "the error", p.local.Endpoint.GetSockOpt(&got), nil)
		equal(t, "TCP_CONGESTION", got, name)
		p.Run(time.Second)
		between(t, "goodput", p.goodputOver(2*time.Second), 4, 5.5)
		equal(t, "the algorithm", p.local.Info().CongestionControl, string(name))
		equal(t, "there is a model", p.local.Info().BBR.Bandwidth > 0, name == "bbr")
	}
	equal(t, "an unknown name is refused", p.local.Endpoint.SetSockOpt(new(tcpip.CongestionControlOption("bbr2"))) != nil, true)
}

func TestSettingsChooseTheAlgorithm(t *testing.T) {
	for text, want := range map[string]string{
		"": "bbr", "lmdr": "bbr", "cc=bbr": "bbr", "cc=cubic": "cubic", "cc=reno": "reno",
		"plain": "cubic", "plain,cc=bbr": "cubic", "plain,cc=reno": "reno",
	} {
		c := must(bridge.ParseConfig(text))
		host := sim.HostConfig{TCP: c.TCP, CC: c.CongestionControl}
		p := setup{}.build(t, sim.Config{Path: access(bbrRate), Client: host, Server: host}).connect()
		for _, e := range []end{p.local, p.peer} {
			equal(t, fmt.Sprintf("the algorithm of %q", text), e.Info().CongestionControl, want)
			equal(t, fmt.Sprintf("BBR runs with %q", text), e.Info().BBR.State != "", want == "bbr")
		}
	}
}

func TestExtendChoosesBBRUnlessTheProgramHasChosen(t *testing.T) {
	for name, c := range map[string]struct {
		protocol    gstack.TransportProtocolFactory
		settings    stack.TCP
		named, want tcpip.CongestionControlOption
	}{
		"no choice":           {protocol: tcp.NewProtocol, want: "bbr"},
		"plain":               {protocol: tcp.NewProtocol, settings: stack.TCP{Plain: true}, want: "reno"},
		"Reno":                {protocol: tcp.NewProtocol, named: "reno", want: "reno"},
		"CUBIC":               {protocol: tcp.NewProtocol, named: "cubic", want: "cubic"},
		"CUBIC's constructor": {protocol: tcp.NewProtocolCUBIC, want: "cubic"},
	} {
		gvisor := gstack.New(gstack.Options{TransportProtocols: []gstack.TransportProtocolFactory{c.protocol}})
		t.Cleanup(gvisor.Destroy)
		if c.named != "" {
			equal(t, "the error", gvisor.SetTransportProtocolOption(tcp.ProtocolNumber, &c.named), nil)
		}
		must(stack.Extend(gvisor, c.settings))
		var got tcpip.CongestionControlOption
		var available tcpip.TCPAvailableCongestionControlOption
		equal(t, "the error", gvisor.TransportProtocolOption(tcp.ProtocolNumber, &got), nil)
		equal(t, "the error", gvisor.TransportProtocolOption(tcp.ProtocolNumber, &available), nil)
		equal(t, name, got, c.want)
		equal(t, name+": BBR is on offer", strings.Contains(string(available), "bbr"), !c.settings.Plain)
	}
}

func TestEveryConnectionOfACrowdResumesOnANarrowPath(t *testing.T) {
	const connections, message = 60, 20_000
	eachAlgorithm(t, func(t *testing.T, cc string) {
		for _, mover := range []sim.Side{sim.Client, sim.Server} {
			s := setup{cc: cc}
			p := s.build(t, s.config(access(bbrRate), withLMDR, withLMDR))
			var senders, receivers []*sim.Conn
			for range connections {
				sender, receiver, err := p.Connect()
				check(err)
				senders, receivers = append(senders, sender), append(receivers, receiver)
			}
			p.Path.Outage(time.Minute)
			for _, sender := range senders {
				sender.Send(message)
			}
			p.Run(time.Minute)

			at := p.Now()
			map[sim.Side]*sim.Host{sim.Client: p.Client, sim.Server: p.Server}[mover].Moved()
			p.Run(roundTrip - ms)
			between(t, "packets in the first round trip", len(p.sent(at).Data()), connections, 3*connections)
			// The link needs two seconds for all of it.
			p.Run(6 * time.Second)
			for _, receiver := range receivers {
				wait, _ := receiver.WaitAfter(at)
				between(t, "the wait for the first byte", wait, roundTrip/2, 2*time.Second)
				equal(t, "bytes received", receiver.Received(), message)
			}
		}
	})
}
