//go:build integration

package integration

import (
	"bytes"
	"debug/buildinfo"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// runIn runs a command that must succeed, with env added to the environment,
// and returns its standard output.
func runIn(t testing.TB, dir string, env []string, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(append(cmd.Environ(), "GOWORK=off"), env...)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func wantText(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, got)
		}
	}
}

func TestDist(t *testing.T) {
	const name = "uto-stack_v1.2.3-test_linux_" + runtime.GOARCH
	makeDist := func(t *testing.T, checkout string, env ...string) (dir, sums string) {
		dir = t.TempDir()
		runIn(t, checkout, env, "make", "dist", "VERSION=v1.2.3-test", "ARCHS="+runtime.GOARCH, "DIST="+dir)
		text, err := os.ReadFile(filepath.Join(dir, "SHA256SUMS"))
		check(t, err)
		return dir, string(text)
	}
	dist, sums := makeDist(t, copyOfCheckout(t))
	wantText(t, "sha256sum", runIn(t, dist, nil, "sha256sum", "--check", "SHA256SUMS"), name+".tar.gz: OK",
		"_darwin_"+runtime.GOARCH+".tar.gz: OK")
	runIn(t, dist, nil, "tar", "xzf", name+".tar.gz")
	root := filepath.Join(dist, name)

	t.Run("is static and carries its licences", func(t *testing.T) {
		wanted := []string{"README.md", "LICENSE", "NOTICE", "include/uto_stack.h", "systemd/*.service", "third-party/go/LICENSE", "third-party/gvisor.dev/gvisor/AUTHORS"}
		for _, program := range []string{"uto-stack", "uto-runsc", "containerd-shim-runsc-v1", "newer-gvisor/uto-runsc"} {
			content, err := os.ReadFile(filepath.Join(root, program))
			check(t, err)
			image, err := elf.NewFile(bytes.NewReader(content))
			check(t, err)
			for _, segment := range image.Progs {
				if segment.Type == elf.PT_INTERP {
					t.Errorf("%s needs a dynamic linker", program)
				}
			}
			info, err := buildinfo.Read(bytes.NewReader(content))
			check(t, err)
			for _, module := range info.Deps {
				wanted = append(wanted, filepath.Join(filepath.Dir(program), "third-party", module.Path, "[LC][IO][CP]*")) // LICENSE or COPYING
			}
		}
		for _, pattern := range wanted {
			if found, _ := filepath.Glob(filepath.Join(root, pattern)); len(found) == 0 {
				t.Errorf("the archive lacks %s", pattern)
			}
		}
	})

	t.Run("runs without Go", func(t *testing.T) {
		h, home := newHost(t), t.TempDir()
		bare := func(program string, args ...string) string {
			return h.Run("env", append([]string{"-i", "-C", home, "PATH=", "HOME=" + home, filepath.Join(root, program)}, args...)...)
		}
		wantText(t, "the version", bare("uto-stack", "version"), "uto-stack v1.2.3-test ", "(patched)")
		// The runtime that users install by default restores the checkpoints of the release 603c089.
		const released = "v0.0.0-20260224225140-573d5e7127a8+patched-by-uto-stack"
		wantText(t, "runsc's version", bare("uto-runsc", "--version"), released)
		if got := bare("newer-gvisor/uto-runsc", "--version"); strings.Contains(got, released) || !strings.Contains(got, "patched-by-uto-stack") {
			t.Errorf("the newer runtime is %q", got)
		}
		wantText(t, "the shim's version", bare("containerd-shim-runsc-v1", "-v"), "Go version")
		wantText(t, "the demo", bare("uto-stack", "demo"), demoWords...)
		wantText(t, "the sandbox's kernel log", bare("uto-stack", "run", "--", "/bin/dmesg"), "gVisor")
	})

	t.Run("runs under Wine", func(t *testing.T) {
		name := strings.Replace(name, "linux", "windows", 1)
		runIn(t, dist, nil, "busybox", "unzip", "-q", name+".zip")
		checkWindowsBuild(t, filepath.Join(dist, name, "uto-stack.exe"))
	})

	t.Run("is the same from another checkout and cache", func(t *testing.T) {
		if _, again := makeDist(t, copyOfCheckout(t), "UTO_STACK_CACHE="+t.TempDir()); again != sums {
			t.Errorf("the checksums differ:\n%s%s", sums, again)
		}
	})
}
