package roam

import (
	"context"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"time"
)

// roles are the processes that the benchmark starts from its own binary.
var roles = map[string]func(args []string) error{
	"server":   serveRole,
	"program":  programRole,
	"terminal": terminalRole,
	"keys":     func([]string) error { return echoKeys(os.Stdout, os.Stdin) },
	"mover":    moverRole,
	"others":   othersRole,
	"tun":      tunRole,
	"netstack": netstackRole,
}

// PlayRole returns only if the arguments name no role.
func PlayRole(args []string) {
	if len(args) > 0 && roles[args[0]] != nil {
		log.SetPrefix(args[0] + ": ")
		log.Fatal(roles[args[0]](args[1:]))
	}
}

const (
	// readyText is in the log of each role and of `serve`, once it is ready.
	readyText  = ": ready"
	bufferSize = 128 << 10
	// reportInterval is the least time between two samples of a receiver.
	reportInterval = 5 * time.Millisecond
)

// Keep-alive probes would tell the gateway of a move, or end a connection in the gap.
var (
	dialer   = net.Dialer{KeepAlive: -1}
	listener = net.ListenConfig{KeepAlive: -1}
)

func role(name string, args ...string) []string {
	self, err := os.Executable()
	if err != nil {
		log.Fatal(err)
	}
	return append([]string{self, name}, args...)
}

func listen(address string) (net.Listener, error) {
	config := listener
	config.SetMultipathTCP(false)
	return config.Listen(context.Background(), "tcp4", address)
}

func ready() { log.Print("ready") }

func readyForGood() error {
	ready()
	for {
		time.Sleep(time.Hour)
	}
}

func acceptAll(l net.Listener, handle func(net.Conn) error) error {
	ready()
	for {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		go func() { log.Print("a connection ended: ", handle(conn)) }()
	}
}

func serveRole(args []string) error {
	config := listener
	config.SetMultipathTCP(args[0] == "keys")
	l, err := config.Listen(context.Background(), "tcp4", server)
	if err != nil {
		return err
	}
	return acceptAll(l, func(conn net.Conn) error { return work(conn, args[0]) })
}

func programRole(args []string) error {
	conn, err := dialer.Dial("tcp4", args[0])
	if err != nil {
		return err
	}
	ready()
	return work(conn, args[1])
}

// terminalRole joins its standard streams to a connection by "tcp" or "mptcp".
func terminalRole(args []string) error {
	dialer.SetMultipathTCP(args[1] == "mptcp")
	conn, err := dialer.Dial("tcp4", args[0])
	if err != nil {
		return err
	}
	go func() { _ = pass(conn, os.Stdin, 64) }()
	return pass(os.Stdout, conn, 64)
}

func echoKeys(to io.Writer, from io.Reader) (err error) {
	for key := []byte{0}; err == nil; {
		if _, err := io.ReadFull(from, key); err != nil {
			return err
		}
		if key[0] == slowKey {
			time.Sleep(slowEcho)
		}
		_, err = to.Write(key)
	}
	return err
}

// work does what a word says: receive, echo, echo keys, or send at that many bytes a second.
func work(conn net.Conn, what string) error {
	switch what {
	case "receive":
		return receive(conn)
	case "echo":
		return pass(conn, conn, 64)
	case "keys":
		return echoKeys(conn, conn)
	}
	rate, err := strconv.Atoi(what)
	if err != nil {
		return err
	}
	return send(conn, rate)
}

// pass copies through a buffer. Left to itself, io.Copy would take a pipe for each connection.
func pass(to io.Writer, from io.Reader, size int) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, size))
	return err
}

// send does not make up for the time that it was blocked.
func send(conn net.Conn, rate int) error {
	const writesPerSecond = 100
	data, tick := make([]byte, bufferSize), time.Tick(time.Second/writesPerSecond)
	if rate > 0 {
		data = make([]byte, rate/writesPerSecond)
	}
	for {
		if _, err := conn.Write(data); err != nil {
			return err
		}
		if rate > 0 {
			<-tick
		}
	}
}

func receive(conn net.Conn) error {
	var (
		buffer   = make([]byte, bufferSize)
		reported time.Time
		bytes    int64
	)
	for {
		n, err := conn.Read(buffer)
		if err != nil {
			return err
		}
		bytes += int64(n)
		if now := time.Now(); now.Sub(reported) >= reportInterval {
			report(now, bytes)
			reported, bytes = now, 0
		}
	}
}

func moverRole([]string) error {
	if err := startEchoes(func() (net.Conn, error) { return dialer.Dial("tcp4", forwarded) }); err != nil {
		return err
	}
	return readyForGood()
}

// startEchoes opens one peer's connections. Each then reports its round trips.
func startEchoes(dial func() (net.Conn, error)) error {
	for range connsPerPeer {
		conn, err := dial()
		if err != nil {
			return err
		}
		go func() {
			time.Sleep(rand.N(echoInterval))
			message := make([]byte, 32)
			for tick := time.Tick(echoInterval); ; <-tick {
				sent := time.Now()
				_, err := conn.Write(message)
				if err == nil {
					_, err = io.ReadFull(conn, message)
				}
				if err != nil {
					log.Print("a connection ended: ", err)
					return
				}
				report(sent, int64(time.Since(sent)))
			}
		}()
	}
	return nil
}
