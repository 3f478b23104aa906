package cost

import (
	"flag"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/checks/must"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild/patched"
	"github.com/uto-stack/uto-stack/stack"
)

var subject = flag.String("tcp", "full", "stock (unpatched), off (patched, plain), full, linux, slirp4netns or pasta")

var everything = stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: 48 * time.Hour, Max: 48 * time.Hour}, LMDR: stack.LMDR{Enabled: true}}

const (
	mtu       = 1500
	writeSize = 128 << 10
)

// newStack returns the subject's stack, with one link.
func newStack(b *testing.B, link gvisorstack.LinkEndpoint, addr string) *gvisorstack.Stack {
	if wantPatched := *subject != "stock"; patched.Patched() != wantPatched {
		b.Fatalf("-tcp %s needs the other build of gVisor: use `make bench-cost`", *subject)
	}
	var options basestack.Options
	if *subject == "full" {
		options.CC = "bbr"
	}
	s := must.Get(basestack.New(options))
	b.Cleanup(s.Destroy)
	if *subject == "full" {
		must.Get(stack.Extend(s, everything))
	}
	must.Get(basestack.AddNIC(s, basestack.NIC{Endpoint: link, Addrs: []netip.Prefix{netip.MustParsePrefix(addr)}}))
	return s
}

// simulatedHost runs on the fork even for stock's figures: on unpatched gVisor the
// simulator pauses the stack after each packet, and would measure mostly that.
func simulatedHost() sim.HostConfig {
	if *subject != "full" {
		return sim.HostConfig{TCP: stack.TCP{Plain: true}}
	}
	return sim.HostConfig{TCP: everything}
}

func simulated(path emulator.Config, seed uint64) *sim.Net {
	return must.Get(sim.New(sim.Config{Seed: seed, Path: path, Client: simulatedHost(), Server: simulatedHost()}))
}

// pour times b.N writes, until the last byte has been read.
func pour(b *testing.B, from, to net.Conn) {
	b.SetBytes(writeSize)
	b.ReportAllocs()
	b.ResetTimer()
	go func() {
		out := make([]byte, writeSize)
		for range b.N {
			must.Get(from.Write(out))
		}
	}()
	in := make([]byte, writeSize)
	for range b.N {
		must.Get(io.ReadFull(to, in))
	}
	b.StopTimer()
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	must.Do(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
