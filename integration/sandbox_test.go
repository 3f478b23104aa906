//go:build integration

package integration

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
)

const hostPython = "/usr/bin/python3"

// sandbox prepares "uto-stack run".
func (h *host) sandbox(flags string, program ...string) *exec.Cmd {
	h.t.Helper()
	runscBinary(h.t)
	args := append(append([]string{"run"}, strings.Fields(flags)...), "--")
	cmd := h.Command(binary, append(args, program...)...)
	cmd.WaitDelay = time.Second
	return cmd
}

// inSandbox runs a script that must succeed, and returns its standard output.
func (h *host) inSandbox(flags, script string) string {
	h.t.Helper()
	return h.Run(binary, h.sandbox(flags, "sh", "-ec", script).Args[1:]...)
}

// launch starts cmd, and returns its output once it has printed something.
func (h *host) launch(cmd *exec.Cmd) *bufio.Reader {
	h.t.Helper()
	pipe, err := cmd.StdoutPipe()
	check(h.t, err)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	h.Must(cmd.Start)
	end := func() { _ = cmd.Process.Signal(syscall.SIGTERM); _ = cmd.Wait() }
	h.t.Cleanup(end)
	stdout := bufio.NewReader(pipe)
	if _, err := stdout.Peek(1); err != nil {
		end()
		h.t.Fatalf("%v printed nothing: %s", cmd, &stderr)
	}
	return stdout
}

func exitCodeOf(cmd *exec.Cmd) int {
	_ = cmd.Wait()
	return cmd.ProcessState.ExitCode()
}

func TestSandboxPassesStreamsEnvironmentAndExitCode(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	cmd := h.sandbox("", "sh", "-c", `cat; pwd; echo "$GIVEN" "$0"; echo trouble >&2; exit 7`, "not \xff UTF-8")
	var stdout strings.Builder
	cmd.Dir, cmd.Env = "/usr/share", append(os.Environ(), "GIVEN=a  b")
	cmd.Stdin, cmd.Stdout = strings.NewReader("input\n"), &stdout
	stderr, err := h.Finish(cmd)
	if want := "input\n/usr/share\na  b not \xff UTF-8\n"; stdout.String() != want || stderr != "trouble\n" || cmd.ProcessState.ExitCode() != 7 {
		t.Errorf("got %q and %q, then %v; want %q and trouble, then status 7", &stdout, stderr, err, want)
	}
}

func TestSandboxSharesAnOutputFile(t *testing.T) {
	t.Parallel()
	runscBinary(t)
	file := filepath.Join(t.TempDir(), "log")
	got := newHost(t).Run("sh", "-c", `{ echo 1; "$0" run sh -c 'echo 2; echo 3 >&2'; echo 4; } >"$1" 2>&1; cat "$1"`, binary, file)
	if got != "1\n2\n3\n4\n" {
		t.Errorf("the file holds %q, want 1 to 4", got)
	}
}

func TestSandboxRaisesSIGPIPE(t *testing.T) {
	t.Parallel()
	runscBinary(t)
	h := newHost(t)
	for _, program := range []string{"yes", "cat /dev/zero", `sh -c 'trap "" PIPE; yes'`} {
		const pipeline = `%s %s 2>/dev/null | head -c 1 >/dev/null; echo "${PIPESTATUS[0]}"`
		want := h.Run("bash", "-c", fmt.Sprintf(pipeline, "env --default-signal", program))
		if got := h.Run("bash", "-c", fmt.Sprintf(pipeline, binary+" run", program)); got != want {
			t.Errorf("%s ends with status %q, and outside the sandbox with %q", program, got, want)
		}
	}
}

func TestSandboxTakesALimitForItsOwnInterface(t *testing.T) {
	t.Parallel()
	h, other := newHost(t), newHost(t)
	h.inSandbox("--uto 1h --uto-interface-max eth0=10m", "true")

	other.IP("link add near0 up type veth peer name far0; address add 10.77.0.1/24 dev near0")
	flags := "--netns " + other.Path() + " --uto 1h --uto-interface-max "
	h.inSandbox(flags+"near0=10m", "true")
	if stderr, err := h.Finish(h.sandbox(flags+"eth0=10m", "true")); err == nil || !strings.Contains(stderr, "near0=DURATION") {
		t.Errorf("got %v with %q, want a refusal that names near0", err, stderr)
	}
}

func TestSandboxPassesSignals(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	cmd := h.sandbox("", "sh", "-c", `trap 'echo caught' USR1; echo ready; while :; do sleep 0.1; done`)
	stdout := h.launch(cmd)
	check(t, cmd.Process.Signal(syscall.SIGUSR1))
	awaitText(t, stdout, "caught")
	check(t, cmd.Process.Signal(syscall.SIGTERM))
	if got := exitCodeOf(cmd); got != 128+15 {
		t.Errorf("exit code = %d, want 143", got)
	}
}

// awaitText reads up to the end of the text.
func awaitText(t testing.TB, r io.ByteReader, text string) {
	t.Helper()
	for seen := ""; !strings.HasSuffix(seen, text); {
		b, err := r.ReadByte()
		if err != nil {
			t.Fatalf("%v after %q, want %q", err, seen, text)
		}
		seen += string(rune(b))
	}
}

func TestSandboxIsAJobOnTheTerminal(t *testing.T) {
	runscBinary(t)
	h := newHost(t)
	// A test run in the background of a script inherits an ignored SIGINT.
	shell := h.Command("env", "--default-signal", "bash", "--norc", "+o", "history")
	shell.Env = append(os.Environ(), "PS1=outer> ", "TERM=dumb", "UTO="+binary)
	var terminal *os.File
	check(t, h.Do(func() (err error) {
		terminal, err = pty.StartWithSize(shell, &pty.Winsize{Rows: 31, Cols: 97})
		return err
	}))
	defer func() { _ = terminal.Close(); _ = shell.Wait() }()
	screen := bufio.NewReader(terminal)
	press := func(keys, want string) {
		t.Helper()
		_, err := terminal.WriteString(keys)
		check(t, err)
		awaitText(t, screen, want)
	}

	press(`$UTO run sh -c 'test -t 0 && ! test -t 1 && echo piped' | tr a-z A-Z`+"\n", "PIPED")
	// Python misses a signal that comes just before a blocking read, so it polls.
	press(`$UTO run `+hostPython+` -c 'import os, select, signal
show = lambda *_: os.write(1, b"%dx%d" % tuple(os.get_terminal_size()))
signal.signal(signal.SIGWINCH, show); show()
while True: select.select([0], [], [], 0.05)[0] and print(input().upper())'`+"\n", "97x31")
	check(t, pty.Setsize(terminal, &pty.Winsize{Rows: 40, Cols: 120}))
	awaitText(t, screen, "120x40")
	press("\x1a", "Stopped")
	press("fg\n", "upper()")
	press("again\n", "AGAIN")
	press("\x03", "outer> ")
	press("echo status $?\n", "status 130")

	// A shell inside has job control of its own.
	press("$UTO run env PS1=inner'> ' bash --norc +o history\n", "inner> ")
	press("sh -c 'echo $((6*7)); read n; echo $((n*2)); read n'\n", "42")
	press("\x1a", "Stopped")
	awaitText(t, screen, "inner> ")
	press("fg\n", "read n'")
	press("28\n", "56")
	press("\x03", "inner> ")
	press("exit 5\n", "outer> ")
	press("echo status $?; exit\n", "status 5")
}

func TestSandboxWritesOnlyWhereAllowed(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	temporary, other := tempDirIn(t, "/tmp"), tempDirIn(t, "/var/tmp")
	prepare := `for d in %s %s; do mkdir $d/out; echo host >$d/given; done`
	h.Run("sh", "-ec", fmt.Sprintf(prepare, temporary, other))

	paths := strings.NewReplacer("TMP", temporary, "OTHER", other)
	got := h.inSandbox(paths.Replace("--writable TMP/out --writable OTHER/out"), paths.Replace(`
		echo private >>TMP/given; touch TMP/new; cat TMP/given OTHER/given
		touch OTHER/new || echo refused
		rm OTHER/given || echo refused
		echo kept | tee TMP/out/file >OTHER/out/file`))
	if want := "host\nprivate\nhost\nrefused\nrefused\n"; got != want {
		t.Errorf("the sandbox saw %q, want %q", got, want)
	}
	for _, dir := range []string{temporary, other} {
		if got, want := h.Run("sh", "-c", `cd "$0"; ls -A; cat given out/file`, dir), "given\nout\nhost\nkept\n"; got != want {
			t.Errorf("%s holds %q, want %q", dir, got, want)
		}
	}
}

func TestSandboxRefusalsNameTheFix(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	for _, c := range []struct {
		cmd  *exec.Cmd
		code int
		fix  string
	}{
		{h.sandbox("", "no-such-command"), 127, "PATH"},
		{h.sandbox("", "/etc/passwd"), 126, "chmod"},
		{h.sandbox("--netns no-such-namespace", "true"), 125, "ip netns add"},
		{h.sandbox("--netns "+h.Path(), "true"), 125, "from outside"},
		{h.sandbox("--writable /no/such/path", "true"), 125, "create it"},
		{h.sandbox("--user no-such-user", "true"), 125, "check the name"},
		{h.sandbox("--user 4294967295", "true"), 125, "check the name"},
		{h.sandbox("--user nobody:no-such-group", "true"), 125, "no group"},
		{h.sandbox("--user nobody:", "true"), 125, "USER:GROUP"},
		{h.sandbox("--user=", "true"), 2, "name a user"},
		{h.sandbox("--socket /no/such/path", "true"), 125, "start its server"},
		{h.sandbox("--socket /etc/passwd", "true"), 125, "not a Unix socket"},
		{h.sandbox("--socket=", "true"), 125, "variable"},
		{h.sandbox("--uto 1h --uto-interface-max wlan0=10m", "true"), 2, "eth0=DURATION"},
		{h.unprivileged("run true"), 125, "sudo"},
	} {
		stderr, err := h.Finish(c.cmd)
		if c.cmd.ProcessState.ExitCode() != c.code || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, c.fix) {
			t.Errorf("%v: %v with %q, want status %d and one line with %q", c.cmd.Args[1:], err, stderr, c.code, c.fix)
		}
	}
}
