//go:build integration

package integration

import (
	"bytes"
	"debug/elf"
	byteorder "encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

const suspendSeconds = 3

// family returns a process and all its descendants.
func family(pid int) []int {
	pids := []int{pid}
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
	for _, list := range lists {
		children, _ := os.ReadFile(list)
		for child := range strings.FieldsSeq(string(children)) {
			pid, _ := strconv.Atoi(child)
			pids = append(pids, family(pid)...)
		}
	}
	return pids
}

// suspend does to a process and its descendants what suspend-to-idle does, and calls meanwhile during it. Their
// system calls are interrupted, and their CLOCK_MONOTONIC stands still while the TSC and the date run on. It works once for each process.
func suspend(t *testing.T, root int, meanwhile func()) {
	t.Helper()
	pids := family(root)
	for _, pid := range pids {
		_ = syscall.Kill(pid, syscall.SIGSTOP) // It may just have ended.
	}
	meanwhile()
	time.Sleep(suspendSeconds * time.Second)
	for _, pid := range pids {
		setBackMonotonicClock(t, pid)
	}
	for _, pid := range slices.Backward(pids) {
		_ = syscall.Kill(pid, syscall.SIGCONT)
	}
}

// setBackMonotonicClock replaces clock_gettime in the process's vDSO, if it has one. No kernel call can do this to a running process.
func setBackMonotonicClock(t *testing.T, pid int) {
	t.Helper()
	maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	var start, end int64
	if _, err := fmt.Sscanf(string(regexp.MustCompile(`.*\[vdso\]`).Find(maps)), "%x-%x", &start, &end); err != nil {
		return
	}
	memory, err := os.OpenFile(fmt.Sprintf("/proc/%d/mem", pid), os.O_RDWR, 0)
	check(t, err)
	defer func() { _ = memory.Close() }()
	vdso, err := elf.NewFile(io.NewSectionReader(memory, start, end-start))
	check(t, err)
	if vdso.Machine != elf.EM_X86_64 {
		t.Fatalf("the imitation of a suspend has no code for %v", vdso.Machine)
	}
	symbols, err := vdso.DynamicSymbols()
	check(t, err)
	entry := start + int64(symbols[slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == "clock_gettime" })].Value)

	replacement := bytes.Join([][]byte{
		{0xb8, syscall.SYS_CLOCK_GETTIME, 0, 0, 0}, // mov $clock_gettime, %eax
		{0x0f, 0x05},                       // syscall
		{0xff, 0xcf},                       // dec %edi, which is then zero for CLOCK_MONOTONIC
		{0x75, 4},                          // jnz ret
		{0x48, 0x83, 0x2e, suspendSeconds}, // subq $suspendSeconds, (%rsi)
		{0xc3},                             // ret
	}, nil)
	padding := end - int64(len(replacement))
	jump := byteorder.LittleEndian.AppendUint32([]byte{0xe9}, uint32(padding-entry-5))
	for address, code := range map[int64][]byte{padding: replacement, entry: jump} {
		_, err := memory.WriteAt(code, address)
		check(t, err)
	}
}

// A program that sleeps through a suspend finds it left out of its monotonic clock, as on Linux.
// One that was running has seen the TSC, so its clock goes on from there.
func TestSandboxComesThroughASuspend(t *testing.T) {
	t.Parallel()
	for manner, wantLeftOut := range map[string]int{"sleeping": suspendSeconds, "running": 0} {
		want := fmt.Sprintf("ready\nleft out %d s, steady\n", wantLeftOut)
		t.Run(manner+" under run", func(t *testing.T) {
			u := newPlainUser(t)
			u.Run("install", "testdata/clocks.py", u.home)
			cmd := u.script("", "exec "+hostPython+" clocks.py "+manner)
			stdout := u.launch(cmd)
			time.Sleep(time.Second) // until it is in the state that it has announced
			suspend(t, cmd.Process.Pid, func() {})
			check(t, cmd.Process.Signal(syscall.SIGUSR1))
			if got, _ := io.ReadAll(stdout); string(got) != want || exitCodeOf(cmd) != 0 {
				t.Errorf("got %q and %v, want %q", got, cmd.ProcessState, want)
			}
		})
		t.Run(manner+" in a restored container", func(t *testing.T) {
			t.Parallel()
			b, image := pythonBundle(t, "", "", "testdata/clocks.py", manner), t.TempDir()
			before := b.launch("run")
			eventually(t, "the program is ready", func() bool { return before() != "" })
			b.call("checkpoint", "--image-path", image, bundleID)
			b.call("delete", "--force", bundleID)
			after := b.launch("restore", "--image-path", image)
			b.call("kill", bundleID, "USR2")
			eventually(t, "the program is ready again", func() bool { return strings.Contains(after(), "ready") })
			var state struct{ PID int }
			check(t, json.Unmarshal([]byte(b.call("state", bundleID)), &state))
			time.Sleep(time.Second)
			suspend(t, state.PID, func() {})
			b.call("kill", bundleID, "USR1")
			eventually(t, "the program reports", func() bool { return strings.Contains(after(), "left out") })
			if got := strings.TrimLeft(after(), "\x00"); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

// This counts wake-ups and no time, so a busy machine does not disturb it.
func TestIdleSandboxSleeps(t *testing.T) {
	const seconds, mostEachSecond = 5, 25
	u := newPlainUser(t)
	u.serve("--link wireguard:" + u.gatewayConf + " --expose 80=127.0.0.1:80")
	u.Listen("127.0.0.1:80")
	cmd := u.as(u.sandbox("--wireguard laptop.conf --uto 1d --lmdr", "bash", "-ec", "exec 3<>/dev/tcp/192.0.2.1/80; echo connected; read -r <&3"))
	u.launch(cmd)
	wakeUps := func() (count int) {
		for _, pid := range family(cmd.Process.Pid) {
			threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
			for _, thread := range threads {
				status, _ := os.ReadFile(thread)
				var switches int
				_, _ = fmt.Sscanf(string(regexp.MustCompile(`(?m)^voluntary_ctxt.*`).Find(status)), "voluntary_ctxt_switches: %d", &switches)
				count += switches
			}
		}
		return count
	}
	eventually(t, "the run's processes have settled", func() bool {
		before := wakeUps()
		time.Sleep(seconds * time.Second)
		count := wakeUps() - before
		t.Logf("%d wake-ups in %d s", count, seconds)
		return count <= seconds*mostEachSecond
	})
}
