// Command tsnetrate is one of two tsnet nodes. The server also runs the tailnet's control
// server and relay, and the client prints the rate of a download in Mbit/s.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"tailscale.com/ipn/store/mem"
	"tailscale.com/net/netns"
	"tailscale.com/tsnet"
	"tailscale.com/tstest/integration"
	"tailscale.com/tstest/integration/testcontrol"
	"tailscale.com/types/logger"
)

const from, to = 4 * time.Second, 12 * time.Second

// noTest stands in for the test that Tailscale's helper wants.
type noTest struct{ testing.TB }

func (noTest) Helper()             {}
func (noTest) Logf(string, ...any) {}
func (noTest) Cleanup(func())      {}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	netns.SetEnabled(false)
	server := must(net.LookupHost("server"))[0]
	node := &tsnet.Server{Dir: must(os.MkdirTemp(os.Args[2], "")), Store: new(mem.Store), Ephemeral: true, Hostname: os.Args[1], ControlURL: "http://" + server + ":8080"}
	if os.Args[1] == "server" {
		serve(node, server)
	}
	must(node.Up(context.Background()))
	c := must(node.Dial(context.Background(), "tcp", "100.64.0.1:80"))
	start := time.Now()
	_ = c.SetReadDeadline(start.Add(from))
	_, _ = io.Copy(io.Discard, c)
	_ = c.SetReadDeadline(start.Add(to))
	received, _ := io.Copy(io.Discard, c)
	fmt.Println(8e-6 * float64(received) / (to - from).Seconds())
}

func serve(node *tsnet.Server, address string) {
	control := &testcontrol.Server{Logf: logger.Discard}
	control.HTTPTestServer = &httptest.Server{URL: node.ControlURL}
	l := must(net.Listen("tcp", ":8080"))
	control.DERPMap = integration.RunDERPAndSTUN(noTest{}, logger.Discard, address)
	web := httptest.NewUnstartedServer(control)
	web.Listener = l
	web.Start()
	c := must(must(node.Listen("tcp", ":80")).Accept())
	for data := make([]byte, 64<<10); ; {
		must(c.Write(data))
	}
}
