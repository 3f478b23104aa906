//go:build integration

package integration

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/control"
)

// The suffix tells the go command to use git, and not to ask example.com where a module is.
const (
	exportedModule = "example.com/netstack.git"
	shippedModule  = "example.com/app.git"
)

// shippedProgram pins Reno, as tsnet does, and keeps one connection open. It links stock gVisor too.
const shippedProgram = `package main

import (
	"fmt"
	"time"

	"example.com/netstack.git/pkg/tcpip"
	"example.com/netstack.git/pkg/tcpip/adapters/gonet"
	"example.com/netstack.git/pkg/tcpip/link/loopback"
	"example.com/netstack.git/pkg/tcpip/network/ipv4"
	"example.com/netstack.git/pkg/tcpip/stack"
	"example.com/netstack.git/pkg/tcpip/transport/tcp"
	_ "gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

func main() {
	s := stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol},
	})
	s.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.CongestionControlOption("reno")))
	own := tcpip.FullAddress{Addr: tcpip.AddrFrom4([4]byte{10, 0, 0, 1}), Port: 80}
	s.CreateNIC(1, loopback.New())
	s.AddProtocolAddress(1, tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: own.Addr.WithPrefix()}, stack.AddressProperties{})
	s.AddRoute(tcpip.Route{Destination: own.Addr.WithPrefix().Subnet(), NIC: 1})
	gonet.ListenTCP(s, own, ipv4.ProtocolNumber)
	_, err := gonet.DialTCP(s, own, ipv4.ProtocolNumber)
	println(fmt.Sprint("dialed: ", err))
	time.Sleep(time.Minute)
	s.Close()
}
`

func TestProgramOnAnExportInstallsAndShowsItsConnections(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	netstack, app := adopter{t, filepath.Join(home, "netstack")}, adopter{t, filepath.Join(home, "app")}
	cached := netstack.in(home).run("", "go", "env", "GOMODCACHE")
	// git finds example.com in home. A module cache of the test's own keeps these tags out of the machine's.
	check(t, os.WriteFile(filepath.Join(home, "gitconfig"),
		[]byte("[user]\nname = test\nemail = test@example.com\n[url \"file://"+home+"/\"]\ninsteadOf = https://example.com/\n"), 0o600))
	env := strings.Join([]string{
		"GIT_CONFIG_GLOBAL=" + home + "/gitconfig", "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file:https", "GOPRIVATE=example.com", "GOSUMDB=off",
		"GOMODCACHE=" + home + "/modules", "GOPROXY=file://" + cached + "/cache/download," + netstack.in(home).run("", "go", "env", "GOPROXY"), "GOBIN=" + home + "/bin",
	}, " ")
	publish := func(a adopter) {
		for _, command := range []string{"init", "add .", "commit -m release", "tag v1.0.0"} {
			a.run(env, "git", strings.Fields(command)...)
		}
	}

	netstack.in(home).run("", binary, "fork", "export", "netstack", "--module", exportedModule)
	netstack.run("", "go", "mod", "tidy", "-diff")
	for _, system := range []string{"GOOS=darwin", "GOOS=windows"} {
		netstack.run(system, "go", "build", "./...")
	}
	publish(netstack)
	check(t, os.Mkdir(app.dir, 0o700))
	app.write("go.mod", "module "+shippedModule+"\n\ngo 1.26\n\nrequire (\n"+exportedModule+" v1.0.0\ngvisor.dev/gvisor "+pinnedGVisor(t)+"\n)\n")
	app.write("main.go", shippedProgram)
	app.run(env, "go", "mod", "tidy")
	publish(app)
	app.in(home).run(env, "go", "install", shippedModule+"@v1.0.0")

	h, socket := newHost(t), filepath.Join(home, "ctl")
	for settings, want := range map[string]struct{ cc, said string }{
		"cc=bbr":       {"reno", "the program has chosen cc=reno, which overrides cc=bbr"},
		"force-cc=bbr": {"bbr", "settings from UTO_STACK: on,uto=1h0m0s,force-cc=bbr,control="},
	} {
		program := h.Command(filepath.Join(home, "bin/app.git"))
		program.Env = []string{"UTO_STACK=uto=1h,log,control=" + socket + "," + settings}
		running := h.Start(program)
		running.Await(want.said)
		running.Await("dialed: <nil>")
		ctl := func(args ...string) string {
			return app.run("", binary, append([]string{"ctl", "--control", socket}, args...)...)
		}
		ctl("moved")
		running.Await("local_move on 10.0.0.1:80 to 10.0.0.1:")
		var conns []control.Conn
		check(t, json.Unmarshal([]byte(ctl("conns", "--json")), &conns))
		if len(conns) != 2 || conns[0].CC != want.cc || conns[0].UTO.RemoteSeconds != 3600 || conns[0].LMDR.LocalMoves != 1 {
			t.Errorf("%s: the connections are %+v", settings, conns)
		}
		if metrics := ctl("metrics"); !strings.Contains(metrics, "uto_stack_local_move_total 2\n") || !strings.Contains(metrics, "uto_stack_connections_dialed_total 1\n") {
			t.Errorf("%s: the metrics are\n%s", settings, metrics)
		}
		_ = running.Kill()
	}
}

func (a adopter) in(dir string) adopter { return adopter{a.t, dir} }
