package roam

import (
	"net"
	"net/netip"
	"os"
	"strconv"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"
	"golang.zx2c4.com/wireguard/tun/netstack"
)

// startDevice runs wireguard-go as one end of the tunnel, with the keys in dir.
func startDevice(inside tun.Device, dir string, end int) error {
	config, err := os.ReadFile(uapiFile(dir, end))
	if err != nil {
		return err
	}
	d := device.NewDevice(inside, conn.NewDefaultBind(), device.NewLogger(device.LogLevelSilent, ""))
	if err := d.IpcSet(string(config)); err != nil {
		return err
	}
	return d.Up()
}

// tunRole carries the kernel's packets, as the command wireguard-go does.
func tunRole(args []string) error {
	end, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	inside, err := tun.CreateTUN("wg0", tunnelMTU)
	if err != nil {
		return err
	}
	if err := startDevice(inside, args[0], end); err != nil {
		return err
	}
	return readyForGood()
}

func startNetstack(address netip.Addr, dir string, end int) (*netstack.Net, error) {
	inside, stack, err := netstack.CreateNetTUN([]netip.Addr{address}, nil, tunnelMTU)
	if err != nil {
		return nil, err
	}
	return stack, startDevice(inside, dir, end)
}

// netstackRole does the work of `serve --forward` on the laptop, and of `serve --egress` on the gateway.
func netstackRole(args []string) error {
	end, err := strconv.Atoi(args[1])
	if err != nil {
		return err
	}
	address, to := innerAddress(end), netip.MustParseAddrPort(server)
	if end == gatewayEnd {
		address = to.Addr()
	}
	stack, err := startNetstack(address, args[0], end)
	if err != nil {
		return err
	}
	var l net.Listener
	dial := stack.Dial
	if end == gatewayEnd {
		l, err = stack.ListenTCPAddrPort(to)
		dial = dialer.Dial
	} else {
		l, err = listen(forwarded)
	}
	if err != nil {
		return err
	}
	return acceptAll(l, func(near net.Conn) error {
		far, err := dial("tcp4", server)
		if err != nil {
			return err
		}
		go func() { _ = pass(far, near, bufferSize) }()
		return pass(near, far, bufferSize)
	})
}

// othersRole is all peers of the crowd but the laptop.
func othersRole(args []string) error {
	for end := laptopEnd + 1; end < laptopEnd+crowdPeers; end++ {
		stack, err := startNetstack(innerAddress(end), args[0], end)
		if err != nil {
			return err
		}
		if err := startEchoes(func() (net.Conn, error) { return stack.Dial("tcp4", server) }); err != nil {
			return err
		}
	}
	return readyForGood()
}
