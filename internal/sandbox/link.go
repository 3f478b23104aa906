package sandbox

import (
	"encoding/json"
	"errors"
	"net/netip"
	"os"
	"os/exec"

	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
	"github.com/uto-stack/uto-stack/internal/sandbox/stackcalls"
)

// Link is a sandbox's only network, whose far end is the caller's. It needs no root. The
// sandbox has no name server, and ends with its program, whatever data that leaves unsent.
type Link struct {
	// Socket carries messages of a virtio header and one IP packet.
	Socket *os.File
	MTU    int
	Addr   netip.Prefix
	// Hosts is the text of the sandbox's /etc/hosts.
	Hosts string
	// Starting gets the container before it runs.
	Starting func(runsc.Container)
}

func (l *Link) prepare(r *record, n *network) error {
	n.etc = map[string]string{"/etc/hosts": r.path("hosts")}
	return errors.Join(
		os.WriteFile(r.path("hosts"), []byte(l.Hosts), 0o600),
		os.WriteFile(r.path(wantedResolvConf), nil, 0o600),
		n.isolate(r))
}

func (l *Link) open(container runsc.Container, runtime *exec.Cmd) error {
	l.Starting(container)
	return giveLink(runtime, l.Socket, stackcalls.Link{MTU: l.MTU, Addrs: []netip.Prefix{l.Addr}, Routes: []netip.Prefix{l.Addr.Masked()}})
}

// giveLink makes a socket the only interface of the runtime's sandbox.
func giveLink(runtime *exec.Cmd, socket *os.File, link stackcalls.Link) error {
	link.FD, link.Name = linkFD, tunnelInterface
	text, err := json.Marshal(link)
	runtime.Args, runtime.ExtraFiles = append(runtime.Args, "--uto-link="+string(text)), []*os.File{socket}
	return err
}

// isolate is for a run that may have no root, whose directory is among the user's files.
func (n *network) isolate(r *record) error {
	n.hidden = r.dir
	text := passwdWithOwnUser()
	if text == nil {
		return nil
	}
	n.etc[passwdPath] = r.path("passwd")
	return os.WriteFile(n.etc[passwdPath], text, 0o400)
}
