//go:build integration

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// linkCounters is one row of the table that lab link prints.
type linkCounters struct{ sent, delivered, dropped, lost, duplicated, tooBig int }

// playPath joins two new hosts by a path. Its stop ends the run, and returns
// the counters from the client to the server.
func playPath(t *testing.T, keys string, flags ...string) (client, server *host, stop func() linkCounters) {
	t.Helper()
	client, server = newHost(t), newHost(t)
	file := filepath.Join(t.TempDir(), "path.yaml")
	check(t, os.WriteFile(file, []byte("version: 1\nduration: 5m\n"+keys), 0o600))

	args := []string{"lab", "link", file, "--start-now", "--client", client.Path(), "--server", server.Path()}
	link := client.Start(client.Command(binary, append(args, flags...)...)).Await("starts, and lasts")
	return client, server, func() (c linkCounters) {
		check(t, link.Signal(unix.SIGINT))
		check(t, link.Wait())
		_, row, _ := strings.Cut(link.Log(), "client to server")
		_, err := fmt.Sscan(row, &c.sent, &c.delivered, &c.dropped, &c.lost, &c.duplicated, &c.tooBig)
		check(t, err)
		return c
	}
}

// sendWhole fails unless the bytes arrive as they were sent.
func sendWhole(t *testing.T, from, to net.Conn, size int) {
	t.Helper()
	data := bytes.Repeat([]byte("0123456789"), size/10)
	written := make(chan error, 1)
	go func() { _, err := from.Write(data); written <- err }()
	got := make([]byte, len(data))
	_, err := io.ReadFull(to, got)
	check(t, errors.Join(err, <-written))
	if !bytes.Equal(got, data) {
		t.Error("the data changed on the way")
	}
}

func TestLabLinkLowersLinuxsPathMTU(t *testing.T) {
	t.Parallel()
	for name, prefix := range map[string][2]string{"IPv4": {"10.77.0.", "/24"}, "IPv6": {"fd77::", "/64"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client, server, stop := playPath(t, "path: {rate: 10Mbit, delay: 2ms, mtu: 1300, icmp: true}",
				"--client-addr", prefix[0]+"1"+prefix[1], "--server-addr", prefix[0]+"2"+prefix[1])
			near, far := client.connect(net.JoinHostPort(prefix[0]+"2", "9000"), server.Listen(":9000"))
			sendWhole(t, near, far, 50_000)
			if route := client.Run("ip", "route", "get", prefix[0]+"2"); !strings.Contains(route, "mtu 1300") {
				t.Errorf("the route is %q, want an MTU of 1300", route)
			}
			if c := stop(); c.tooBig == 0 || c.lost+c.dropped != 0 {
				t.Errorf("the counters are %+v, want only packets that are too big", c)
			}
		})
	}
}

// Each model acts on Linux's first window, or on a count of packets, so a busy
// machine cannot hide it.
func TestLabLinkPlaysEachModelToLinux(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		keys  string
		loses bool // and does not drop
	}{
		"packets": {keys: "path: {rate: 1Mbit, up: {queue: 3p}}"},
		"bytes":   {keys: "path: {rate: 1Mbit, up: {queue: 4500B}}"},
		"CoDel":   {keys: "path: {rate: 1Mbit, up: {aqm: codel, codel-interval: 20ms}}"},
		"policer": {keys: "path: {rate: 100Mbit, delay: 2ms, up: {policer: 1Mbit, policer-burst: 6KB}}"},
		"change":  {keys: "path: {rate: 1Mbit}\ntimeline: [{at: 0s, change: {up: {queue: 3p}}}]"},
		"bursts":  {keys: "path: {rate: 10Mbit, delay: 2ms, up: {loss: 10%, loss-burst: 1.5}}", loses: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client, server, stop := playPath(t, c.keys)
			// A controller that paces might never fill the queue.
			client.IP("route replace 10.77.0.0/24 dev lab0 congctl reno")
			near, far := client.connect(serverIP+":9000", server.Listen(":9000"))
			sendWhole(t, near, far, 60_000)
			if got := stop(); (got.lost > 0) != c.loses || (got.dropped > 0) == c.loses || got.tooBig != 0 {
				t.Errorf("the counters are %+v", got)
			}
		})
	}
}
