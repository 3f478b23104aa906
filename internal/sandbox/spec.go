package sandbox

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/uto-stack/uto-stack/internal/sandbox/guest"
)

// GuestCommand is the argument with which the running program must call guest.Main.
const GuestCommand = "sandbox-init"

// capabilities give root its usual rights over files and processes. CAP_SYS_ADMIN is
// left out, as it could mount the host's files again for writing.
var capabilities = []string{
	"CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID", "CAP_KILL",
	"CAP_NET_BIND_SERVICE", "CAP_SETGID", "CAP_SETPCAP", "CAP_SETUID", "CAP_SYS_CHROOT",
}

// kernelDirs are provided by gVisor itself.
var kernelDirs = []string{"/dev", "/proc", "/sys"}

func inKernelDir(path string) bool {
	return slices.ContainsFunc(kernelDirs, func(dir string) bool { return strings.HasPrefix(path, dir+"/") })
}

func (c Config) writeSpec(path string, n *network, program guest.Program, terminal bool) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	hostname, err := os.Hostname()
	if err != nil {
		return err
	}
	mounts, err := hostMounts(c.Writable, n.etc)
	if err != nil {
		return err
	}
	mounts = append(mounts, specs.Mount{Type: "tmpfs", Source: "tmpfs", Destination: "/dev/shm", Options: []string{"mode=1777"}})
	if n.hidden != "" {
		mounts = append(mounts, specs.Mount{Type: "tmpfs", Source: "tmpfs", Destination: n.hidden, Options: []string{"ro"}})
	}
	process := firstProcess(c.account)
	process.Args, process.Cwd, process.Terminal = []string{self, GuestCommand}, "/", terminal
	if program.InDir {
		process.Cwd = program.Dir
	}
	text, err := json.Marshal(specs.Spec{
		Version:  specs.Version,
		Hostname: hostname,
		Root:     &specs.Root{Path: "/"},
		Mounts:   mounts,
		Process:  process,
		Linux:    &specs.Linux{Namespaces: []specs.LinuxNamespace{{Type: specs.NetworkNamespace, Path: n.path}}},
	})
	if err != nil {
		return err
	}
	return os.WriteFile(path, text, 0o600)
}

// fitsSpec reports whether a spec can name a path of the host. JSON holds only
// UTF-8, and runsc would create a path that the sandbox lacks.
func fitsSpec(path string) bool { return utf8.ValidString(path) && !inKernelDir(path) }

// firstProcess has the program's own rights, so there are none to gain from it.
func firstProcess(a *account) *specs.Process {
	process := &specs.Process{
		Capabilities: &specs.LinuxCapabilities{Bounding: capabilities, Effective: capabilities, Permitted: capabilities},
	}
	if a != nil {
		process.User = specs.User{UID: a.uid, GID: a.gid, AdditionalGids: a.groups}
	}
	if process.User.UID != 0 {
		// This lasts until execve. As under sudo -u, the user need not be able
		// to reach the launcher's file or its working directory.
		untilExec := []string{"CAP_DAC_OVERRIDE"}
		process.Capabilities = &specs.LinuxCapabilities{Effective: untilExec, Permitted: untilExec}
		process.NoNewPrivileges = true
	}
	return process
}

// hostMounts covers the root, whose changes runsc keeps in memory, with
// read-only mounts. A write then fails, where it would have been lost in
// silence. /tmp stays uncovered, and so is a private copy of the host's.
// With nosuid, a program that has a file capability starts without it.
func hostMounts(writable []string, replaced map[string]string) (mounts []specs.Mount, err error) {
	bind := func(source, destination, access string) {
		mounts = append(mounts, specs.Mount{Type: "bind", Source: source, Destination: destination, Options: []string{"rbind", "nosuid", access}})
	}
	entries, err := os.ReadDir("/")
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		switch path := "/" + entry.Name(); {
		case entry.Type()&^fs.ModeDir != 0, slices.Contains(kernelDirs, path), slices.Contains(writable, path):
		case slices.Contains(writable, "/"):
			bind(path, path, "rw")
		case path != "/tmp":
			bind(path, path, "ro")
		}
	}
	for _, path := range writable {
		if path != "/" {
			bind(path, path, "rw")
		}
	}
	for path, replacement := range replaced {
		// runsc would create a missing one on the host.
		if target, err := filepath.EvalSymlinks(path); err == nil {
			bind(replacement, target, "ro")
		}
	}
	return mounts, nil
}

// withWritableTempDir points TMPDIR at /tmp if the program could not write where it points.
func withWritableTempDir(env, writable []string) []string {
	dir, err := filepath.EvalSymlinks(os.TempDir())
	holds := func(parent string) bool { return strings.HasPrefix(dir+"/", strings.TrimSuffix(parent, "/")+"/") }
	if err != nil || holds("/tmp") || slices.ContainsFunc(writable, holds) {
		return env
	}
	return append(slices.DeleteFunc(env, func(variable string) bool { return strings.HasPrefix(variable, "TMPDIR=") }), "TMPDIR=/tmp")
}

// resolveWritable returns the real paths, each parent before its children.
func resolveWritable(paths []string) (resolved []string, err error) {
	for _, given := range paths {
		path, err := filepath.Abs(given)
		if err == nil {
			path, err = filepath.EvalSymlinks(path)
		}
		if err != nil || given == "" {
			return nil, fmt.Errorf("--writable %q is not there: create it first, or name its directory", given)
		}
		resolved = append(resolved, path)
	}
	slices.Sort(resolved)
	return slices.Compact(resolved), nil
}
