package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"github.com/uto-stack/uto-stack/internal/sandbox/runsc"
)

func (c Config) runtimeCommand(container runsc.Container) *exec.Cmd {
	// Without a cgroup of its own, the sandbox stays within the launcher's limits.
	cmd := exec.Command(container.Binary, "--root="+container.Root, "--uto-stack="+c.TCP,
		"--overlay2=root:memory", "--ignore-cgroups", "--directfs", "--uto-confine")
	cmd.Args = append(cmd.Args, c.sockets.flags()...)
	cmd.SysProcAttr = &syscall.SysProcAttr{}
	if os.Geteuid() != 0 {
		cmd.Args = append(cmd.Args, fmt.Sprintf("--uto-owner=%d:%d", c.account.uid, c.account.gid))
	} else if c.account != nil {
		// runsc connects to a socket with the program's user and group, but with its own supplementary groups.
		cmd.SysProcAttr.Credential = &syscall.Credential{Groups: c.account.groups}
	}
	return cmd
}
