//go:build integration

package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

// checkLaptopBuild runs the commands that every system has. foreign prepares a process of that build.
func checkLaptopBuild(t *testing.T, h *host, dir string, foreign func(args ...string) *exec.Cmd) {
	in := func(cmd *exec.Cmd) *exec.Cmd { cmd.Dir = dir; return cmd }
	run := func(args string) string { return h.Output(in(foreign(strings.Fields(args)...))) }
	wantText(t, "the version", run("version"), "(patched)")
	wantText(t, "the demo", run("demo"), demoWords...)
	must.WriteFile(t, dir, "path.yaml", "version: 1\nduration: 2s\npath: {rate: 10Mbit, delay: 10ms}\n")
	wantText(t, "the lab's table", run("lab run path.yaml --html report.html"), "Mbit/s")
	wantText(t, "the lab's report", must.ReadFile(t, dir, "report.html"), "<svg")

	run("wireguard new --endpoint 127.0.0.1:51820 --tcp-port 4430")
	run("wireguard add phone")
	h.AddAddresses("lo", "192.0.2.1")
	h.serveEcho("192.0.2.1:7")
	gateway := h.Start(in(foreign("serve", "--link", "wireguard:gateway.conf", "--egress", "192.0.2.1/32"))).Await("ready")
	defer func() { _ = gateway.Kill() }()
	for file, transport := range map[string]string{"laptop.conf": "udp", "phone.conf": "tcp"} {
		if transport == "tcp" {
			must.WriteFile(t, dir, file, strings.Replace(must.ReadFile(t, dir, file), ":51820", ":9", 1))
		}
		connect := in(foreign("connect", "--wireguard", file, "192.0.2.1", "7"))
		keys, err := connect.StdinPipe()
		check(t, err)
		process, screen := h.StartPiped(connect)
		f := newFlow(t, "the echo through "+file)
		go func() { f.send(keys); _ = keys.Close() }()
		go f.receive(screen)
		wantNewData("at first", f)
		if status := run("status"); !regexp.MustCompile(file + `": connected, \S+ by ` + strings.ToUpper(transport) + `.*\n.*192.0.2.1:7 +ESTABLISHED`).MatchString(status) {
			t.Errorf("the status is %s", status)
		}
		finishFlows(f)
		check(t, process.Wait())
	}
}

// checkWindowsBuild is a part of TestDist.
func checkWindowsBuild(t *testing.T, program string) {
	h, dir := newHost(t), t.TempDir()
	wine := func(name string, args ...string) *exec.Cmd {
		cmd := h.Command(name, args...)
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "WINEPREFIX=" + dir + "/wine", "WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree,mshtml="}
		return cmd
	}
	// Wine's own processes would keep a pipe for standard error open, so they get a file.
	check(t, h.Start(wine("/usr/lib/wine/wine64", "wineboot", "--init")).Wait())
	check(t, h.Start(wine("/usr/lib/wine/wineserver", "--kill")).Wait())
	check(t, h.Start(wine("sh", "-c", "/usr/lib/wine/wineserver --wait; /usr/lib/wine/wineserver --persistent; /usr/lib/wine/wine64 wineboot")).Wait())
	t.Cleanup(func() { _, _ = h.Finish(wine("/usr/lib/wine/wineserver", "--kill")) })
	// Go needs a function that came with Wine 8.15. An older one has the same arguments.
	must.WriteFile(t, dir, "random.def", "EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
	h.Run("ld", "-m", "i386pep", "--shared", "-e", "0", "-o", dir+"/wine/drive_c/windows/system32/bcryptprimitives.dll", dir+"/random.def")
	// Go sets SIO_UDP_NETRESET on each UDP socket, and this Wine refuses it. The copy sets SIO_UDP_CONNRESET twice instead.
	const moveToEBX, netReset, connReset = "\xbb", "\x0f\x00\x00\x98", "\x0c\x00\x00\x98"
	must.WriteFile(t, dir, "uto-stack.exe", strings.ReplaceAll(must.ReadFile(t, program), moveToEBX+netReset, moveToEBX+connReset))
	program = filepath.Join(dir, "uto-stack.exe")

	windows := func(args ...string) *exec.Cmd {
		return wine("/usr/lib/wine/wine64", append([]string{program}, args...)...)
	}
	checkLaptopBuild(t, h, dir, windows)
	for args, want := range map[string]string{"run -- true": "needs Linux", "lab exec clean": "needs Linux", "serve --link tap:a --addr 10.0.0.1/8": "needs Linux", "ssh server": "no ssh on PATH"} {
		if said, err := h.Finish(windows(strings.Fields(args)...)); err == nil || !strings.Contains(said, want) {
			t.Errorf("%s: got %v and %q, want %q", args, err, said, want)
		}
	}
}

func TestArm64BuildWorksUnderQEMU(t *testing.T) {
	t.Parallel()
	h, dir := newHost(t), t.TempDir()
	program := filepath.Join(dir, "uto-stack")
	_, err := goCommandWith([]string{"GOWORK=" + workspace, "GOARCH=arm64"}, "build", "-trimpath", "-o", program, "../cmd/uto-stack")
	check(t, err)
	// The program starts its agent by itself, so the kernel has to know of QEMU. Since Linux 6.7, a user namespace has its own list.
	const magic = `\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\xb7\x00`
	checkLaptopBuild(t, h, dir, func(args ...string) *exec.Cmd {
		cmd := h.Command("unshare", append([]string{"--map-root-user", "--mount", "sh", "-ec", `mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
			printf %s ':arm64:M::` + magic + `::/usr/bin/qemu-aarch64:' >/proc/sys/fs/binfmt_misc/register; exec "$0" "$@"`, program}, args...)...)
		return cmd
	})
}

func TestGatewaysUnitIsHardenedAndMayBindPort443(t *testing.T) {
	t.Parallel()
	m := newMachine(newHost(t))
	unit := strings.NewReplacer("/usr/local/bin/uto-stack", binary, "%S/uto-stack", m.home).Replace(must.ReadFile(t, "../systemd/uto-stack-gateway.service"))
	m.write("gateway.service", unit)
	m.Run("systemd-analyze", "verify", m.home+"/gateway.service")
	m.Run("systemd-analyze", "security", "--offline=yes", "--threshold=20", m.home+"/gateway.service")

	m.runAsUser(binary, "wireguard", "new", "--endpoint", "127.0.0.1:443", "--tcp-port", "443")
	command := strings.Fields(regexp.MustCompile(`ExecStart=(.*)`).FindStringSubmatch(unit)[1])
	if said, err := m.Finish(m.asUser(command[0], command[1:]...)); err == nil || !strings.Contains(said, "no permission") {
		t.Errorf("without the unit's capability, got %v and %q", err, said)
	}
	id, capability := fmt.Sprint(ordinaryUser), "+"+strings.ToLower(regexp.MustCompile(`AmbientCapabilities=CAP_(.*)`).FindStringSubmatch(unit)[1])
	m.Start(m.Command("setpriv", append([]string{"--reuid", id, "--regid", id, "--clear-groups", "--no-new-privs", "--pdeathsig", "keep",
		"--inh-caps", capability, "--ambient-caps", capability}, command...)...)).Await("ready")
	m.Run("nc.openbsd", "-z", "127.0.0.1", "443")
}
