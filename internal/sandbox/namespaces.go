package sandbox

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/sandbox/guest"
)

// ParentCommand is the argument with which the binary must call ParentOfRuntime.
const ParentCommand = "sandbox-parent"

const (
	// wantedResolvConf is the file in the run's directory that says what the sandbox's holds.
	wantedResolvConf = "resolv.wanted"
	// linkFD follows the guest's descriptors.
	linkFD = guest.StreamsFD + 3
)

// inNamespaces makes cmd a call of ParentOfRuntime, in a network namespace that
// leads nowhere. An ordinary user is root there, in a user namespace. The kernel
// allows that one mapping without a helper: see user_namespaces(7).
func inNamespaces(cmd *exec.Cmd, args ...string) {
	cmd.Path, cmd.Args = "/proc/self/exe", append([]string{os.Args[0], ParentCommand}, args...)
	attr := cmd.SysProcAttr
	attr.Cloneflags = unix.CLONE_NEWNET
	if os.Geteuid() != 0 {
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
}

// CheckNamespaces tries what the runtime will need. Making the namespaces is not
// enough, as AppArmor may allow that, and then deny every capability in them.
func CheckNamespaces() error {
	cmd := &exec.Cmd{SysProcAttr: &syscall.SysProcAttr{}}
	inNamespaces(cmd)
	out, err := cmd.CombinedOutput()
	if err == nil {
		return nil
	}
	cause := string(bytes.TrimSpace(out))
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		cause = errno.Error()
	}
	problem := "user namespaces are off for this user"
	if os.Geteuid() == 0 {
		problem = "root may make no namespaces here, as in a container"
	}
	return fmt.Errorf("%s (%s)", problem, explainRefusal(cause, os.ReadFile))
}

// explainRefusal names the setting that is to blame, if one is.
func explainRefusal(cause string, readFile func(string) ([]byte, error)) string {
	for _, setting := range []string{
		"user.max_user_namespaces=0", "user.max_net_namespaces=0", "user.max_mnt_namespaces=0",
		"kernel.unprivileged_userns_clone=0", "kernel.apparmor_restrict_unprivileged_userns=1",
	} {
		name, off, _ := strings.Cut(setting, "=")
		if value, _ := readFile("/proc/sys/" + strings.ReplaceAll(name, ".", "/")); string(bytes.TrimSpace(value)) == off {
			return "sysctl " + setting
		}
	}
	return cause + "; a seccomp filter, a security module or an outer container's limit may forbid them"
}

// ParentOfRuntime takes a run's directory and the runtime's command line. It runs the
// runtime, and meanwhile keeps the sandbox's resolv.conf mounted, which the launcher
// cannot do from outside a user namespace. With no arguments, it only tries a mount.
func ParentOfRuntime(args []string) (exitCode int) {
	var err error
	if len(args) < 2 {
		err = tryMount()
	} else {
		exitCode, err = runRuntime(args[0], args[1:])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return ExitFailure
	}
	if exitCode < 0 { // so the launcher learns that a signal ended the runtime
		_ = unix.Kill(os.Getpid(), unix.SIGKILL)
	}
	return exitCode
}

func tryMount() error {
	mounts, err := newMountNamespace()
	if err == nil {
		mounts.Close()
	}
	return err
}

func runRuntime(dir string, command []string) (int, error) {
	signal.Notify(make(chan os.Signal, 1), unix.SIGHUP, unix.SIGINT, unix.SIGTERM) // which may be sent to all the run's processes
	text, err := os.ReadFile(filepath.Join(dir, wantedResolvConf))
	if err != nil {
		return 0, err
	}
	resolver, err := followResolvConf(filepath.Join(dir, "resolv.conf"), func([]byte) []byte { return text }, func(error) {})
	if err != nil {
		return 0, err
	}
	defer resolver.close()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: unix.SIGKILL}
	for fd := guest.OrdersFD; fd <= linkFD; fd++ {
		cmd.ExtraFiles = append(cmd.ExtraFiles, os.NewFile(uintptr(fd), "inherited"))
	}
	if err := resolver.mounts.Do(cmd.Start); err != nil {
		return 0, err
	}
	closeAll(cmd.ExtraFiles...)
	_ = cmd.Wait()
	return cmd.ProcessState.ExitCode(), nil
}
