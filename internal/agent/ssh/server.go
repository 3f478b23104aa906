package ssh

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/uto-stack/uto-stack/fork/process"
	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/agent/daemon"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/internal/tunnel"
	"github.com/uto-stack/uto-stack/internal/tunnel/paths"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
	"github.com/uto-stack/uto-stack/stack"
)

// The first login runs the program with the argument ServerCommand. That starts DaemonCommand, which outlives the login.
const (
	ServerCommand = "ssh-server"
	DaemonCommand = "ssh-daemon"
)

const (
	// connectPatience is how long the server's end waits for the laptop to connect.
	connectPatience = 3 * answerPatience
	// longestKeepAlive is the idle time after which it asks for the laptop. The user timeout runs only while an answer is due.
	longestKeepAlive = time.Minute
	largestOffer     = 1 << 17
)

// order is the daemon's input.
type order struct {
	Offer offer
	// SSHD is the address that the first login has reached, and the only one that the daemon dials.
	SSHD string
}

// Server is the body of [ServerCommand].
func Server(in io.Reader, out io.Writer) error {
	connection := strings.Fields(os.Getenv("SSH_CONNECTION"))
	var o order
	if len(connection) != 4 || json.NewDecoder(io.LimitReader(in, largestOffer)).Decode(&o.Offer) != nil {
		return errors.New("only 'uto-stack ssh' starts this command, through sshd: run that on the laptop")
	}
	o.SSHD = net.JoinHostPort(connection[2], connection[3])
	r, err := daemon.Start[reply](DaemonCommand, o)
	if err != nil {
		r.Failure = err.Error()
	}
	r.Address, _ = netip.ParseAddr(connection[2]) // Without it, the laptop has the name.
	line, err := json.Marshal(r)
	if err == nil {
		_, err = fmt.Fprintf(out, "\n%s%s\n", replyPrefix, line)
	}
	return err
}

// Daemon is the body of [DaemonCommand], and returns its exit code.
func Daemon() int {
	process.IgnoreEnvironment()
	return daemon.Main(func(o order) (r reply, run func(), err error) {
		s, err := agent.NewStack(o.Offer.Settings)
		if err != nil {
			return r, nil, err
		}
		listener, err := s.ListenTCP(netip.AddrPortFrom(netip.Addr{}, sshPort), nil)
		if err != nil {
			return r, nil, err
		}
		private := wgconf.NewPrivateKey()
		l, port, err := openTunnel(s, private, o.Offer)
		if err == nil {
			err = s.Attach(stack.Link{Name: string(link.WireGuard), Endpoint: l.Endpoint(), Addrs: []netip.Prefix{serverAddress}})
		}
		return reply{PublicKey: private.Public(), Port: port}, func() {
			relayOne(listener, o.SSHD)
			_, _ = s.Close(), l.Close() // There is nobody to tell.
		}, err
	})
}

func openTunnel(s *stack.Stack, private wgconf.Key, o offer) (l *link.Link, port uint16, err error) {
	for next := int(o.Ports.First); next <= int(o.Ports.Last); next++ {
		// Other sessions have most of the ports that are taken, and a socket is quicker to try than a tunnel.
		var trial *net.UDPConn
		trial, err = net.ListenUDP("udp", &net.UDPAddr{Port: next})
		if err != nil {
			continue
		}
		_ = trial.Close()
		file := serverFile(private, o, uint16(next))
		l, err = link.Open(link.Spec{Kind: link.WireGuard}, link.Options{Addrs: file.Addrs, WireGuard: tunnel.Config{
			File: file, Transport: paths.New(file), Report: func(change tunnel.Change) { change.Tell(s.GVisor()) }, Log: func(string) {},
		}})
		if err == nil {
			return l, uint16(next), nil
		}
	}
	return nil, 0, fmt.Errorf("no port in %v is free for both UDP and TCP, or open to this user: name others with --port, from 1024 up", o.Ports)
}

// relayOne joins the first connection to sshd, until it ends.
func relayOne(listener *stack.Listener, sshd string) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	waiting, cancel := context.WithTimeout(ctx, connectPatience)
	defer cancel()
	conn, err := listener.AcceptTCP(waiting)
	_ = listener.Close()
	if err != nil {
		return
	}
	idle := min(longestKeepAlive, cmp.Or(conn.Info().UTO.Effective/4, longestKeepAlive))
	_ = conn.SetKeepAlive(net.KeepAliveConfig{Enable: true, Idle: idle, Interval: idle})     // It fails only on a closed connection.
	_ = relay.To(relay.DialHost(sshd, relay.NewLimit(0)))(ctx, &relay.StackConn{Conn: conn}) // The laptop sees a failure as a reset.
}
