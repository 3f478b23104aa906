package programs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/lab/live"
	"github.com/uto-stack/uto-stack/internal/sandbox"
	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

// HostCommand is the argument with which the binary must call [Host].
const HostCommand = "lab-host"

// A host is of one of the first two kinds. The third is the supervisor inside a sandbox.
const kindKernel, kindSandbox, kindGuest = "kernel", "sandbox", "guest"

const (
	// cableFD is a sandbox's link, or the socket on which a namespace hands over its TUN device.
	cableFD = 3
	mtu     = 1500
)

var addrs = map[string]netip.Prefix{"client": netip.MustParsePrefix("10.77.0.1/24"), "server": netip.MustParsePrefix("10.77.0.2/24")}

// An order is one byte from the experiment to the supervisor.
const (
	orderStart byte = iota
	orderTerminate
	orderEnd
)

// event is a message from a host to the experiment. One of its fields is set.
type event struct {
	Stack *runsc.Container `json:",omitzero"`
	// Ready says that the command can start, and Listening that a TCP port is open to the other host.
	Ready, Listening bool
	Exit             *live.Exit `json:",omitzero"`
	// Empty follows Exit once all the command's processes have ended.
	Empty   bool
	Failure string
}

// report ignores a failure, as the supervisor then finds its orders closed.
func report(e event) { _ = json.NewEncoder(os.Stdin).Encode(e) }

// Host takes the kind of host, its side, its TCP's settings and the command. It returns an exit code.
func Host(args []string) int {
	if len(args) != 4 {
		fmt.Fprintln(os.Stderr, "uto-stack: this command is for the inside of an experiment: use 'uto-stack lab exec'")
		return 1
	}
	var err error
	switch kind, side, settings, command := args[0], args[1], args[2], args[3]; kind {
	case kindKernel:
		unix.CloseOnExec(cableFD)
		err = setUpKernel(addrs[side], settings)
		if err == nil {
			err = supervise(command, side == "server")
		}
	case kindSandbox:
		unix.CloseOnExec(cableFD)
		err = runSandbox(side, settings, command)
	default:
		err = supervise(command, side == "server")
	}
	if err != nil {
		report(event{Failure: err.Error()})
		return 1
	}
	return 0
}

func runSandbox(side, settings, command string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	_, err = sandbox.Run(context.Background(), sandbox.Config{
		Command: []string{self, HostCommand, kindGuest, side, "", command}, TCP: settings,
		Writable: []string{"/"}, // as on Linux's TCP
		Link: &sandbox.Link{
			Socket: os.NewFile(cableFD, "cable"), MTU: mtu, Addr: addrs[side], Hosts: hostsFile(),
			Starting: func(c runsc.Container) { report(event{Stack: &c}) },
		},
	}, func(string) {}) // Its warnings are of what the experiment has cut short on purpose.
	return err
}

func hostsFile() string {
	text := fmt.Sprintf("%v server\n%v client\n127.0.0.1 localhost\n::1 localhost\n", addrs["server"].Addr(), addrs["client"].Addr())
	own, err := os.Hostname()
	_, taken := addrs[own]
	if err == nil && !taken {
		text += "127.0.0.1 " + own + "\n"
	}
	return text
}

// receiveFile takes a descriptor that is waiting in a socket.
func receiveFile(socket *os.File) (*os.File, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, err := unix.Recvmsg(int(socket.Fd()), make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT) //nolint:dogsled // It is the call's shape.
	if err != nil {
		return nil, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:size])
	if err != nil || len(messages) == 0 {
		return nil, errors.New("it did not arrive: raise the limit of open files")
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fds[0]), "tun"), nil
}
