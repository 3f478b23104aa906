//go:build runsc

package main

import (
	"encoding/json"
	"flag"
	"math"
	"net"
	"os"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/urpc"
	"gvisor.dev/gvisor/runsc/config"
	"gvisor.dev/gvisor/runsc/sandbox"

	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

// gsoMaxSize is the largest IP packet. The launcher cuts those into segments, and joins the ones that arrive.
const gsoMaxSize = math.MaxUint16

// addLinkFlag adds --uto-link. The result sets up a new sandbox's network: with that
// link if it is given, and else with next.
func addLinkFlag(next func(*urpc.Client, *config.Config) error) func(*urpc.Client, *config.Config) error {
	var link *stackcalls.Link
	flag.Func("uto-link", "for uto-stack run: the sandbox's only interface, as JSON.", func(text string) error {
		link = new(stackcalls.Link)
		if err := json.Unmarshal([]byte(text), link); err != nil {
			return err
		}
		unix.CloseOnExec(link.FD)
		return nil
	})
	return func(client *urpc.Client, conf *config.Config) error {
		if link == nil {
			return next(client, conf)
		}
		return addLink(client, link)
	}
}

// addLink adds a loopback too, as that of the sandbox's new namespace is down.
func addLink(client *urpc.Client, link *stackcalls.Link) error {
	socket := os.NewFile(uintptr(link.FD), "link")
	defer socket.Close()
	device := sandbox.FDBasedLink{
		Name: link.Name, MTU: link.MTU, NumChannels: 1, ProcessorsPerChannel: 1,
		// The socket is the queue. With another before it, the launcher could not tell when the last packet has left.
		QDisc:      config.QDiscNone,
		GSOMaxSize: gsoMaxSize,
		// The tunnel has authenticated each packet. Without this, the stack would drop the
		// segments that the launcher has joined, whose checksums no longer fit.
		RXChecksumOffload: true,
	}
	for _, prefix := range link.Addrs {
		device.Addresses = append(device.Addresses, sandbox.IPWithPrefix{Address: prefix.Addr().AsSlice(), PrefixLen: prefix.Bits()})
	}
	for _, prefix := range link.Routes {
		device.Routes = append(device.Routes, sandbox.Route{
			Destination: net.IPNet{IP: prefix.Masked().Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())},
		})
	}
	if link.Ports.First != 0 {
		if err := client.Call("Launcher.SetPorts", &link.Ports, nil); err != nil {
			return err
		}
	}
	return client.Call(sandbox.LinksCall, &sandbox.Links{
		FilePayload:   urpc.FilePayload{Files: []*os.File{socket}},
		LoopbackLinks: []sandbox.LoopbackLink{sandbox.DefaultLoopbackLink},
		FDBasedLinks:  []sandbox.FDBasedLink{device},
	}, nil)
}
