//go:build integration

package integration

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/creack/pty"
)

// outcome is all that a script leaves: what it showed, how it ended, and the files that it made.
type outcome struct {
	shown, files string
	status       int
}

// fullScreen matches what a program draws on the alternate screen, which depends on timing.
var fullScreen = regexp.MustCompile(`(?s)\x1b\[\?1049h.*?\x1b\[\?1049l`)

// office is a laptop whose user has an account on the origin. That runs sshd, a web server and Redis,
// and keeps in the directory inbox whatever it is sent.
type office struct {
	laptop *roamer
	inbox  string
}

func newOffice(t *testing.T) *office {
	n := newInternet(t)
	n.gateway.Sysctl("ipv4/ping_group_range=65534 65534")
	n.gateway.serveAsUser(gatewayFlags)
	l := n.addLaptop(3, "laptop.conf")
	l.user = "me" // screen denies everything to a user named nobody
	n.origin.serveOriginsName(originIPv4 + ":53")
	o, keys := &office{laptop: l, inbox: l.usersDir()}, l.usersDir()

	n.origin.serveSSH(keys, originIPv4, originIPv6)
	l.Run("install", "-D", "-o", "nobody", "-m", "600", "-t", filepath.Join(l.home, ".ssh"), filepath.Join(keys, "user"), filepath.Join(keys, "known_hosts"))
	l.write(".ssh/config", "User nobody\nBatchMode yes\nLogLevel error\nAddressFamily inet\nIdentityFile ~/.ssh/user\n")
	n.origin.daemon(n.origin.Command("redis-server", "--save", "", "--protected-mode", "no", "--dir", keys), "Ready to accept")
	web := n.origin.Listen(":80")
	go func() {
		_ = http.Serve(web, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); r.Method == http.MethodPut {
				_ = os.WriteFile(filepath.Join(o.inbox, r.URL.Path), body, 0o600)
			}
			_, _ = io.WriteString(w, strings.Repeat(r.Method+" was heard\n", 10_000))
		}))
	}()
	return o
}

// try runs a script in a directory of its own, on a new terminal. $THERE is its directory on the origin.
func (o *office) try(script string, sandboxed bool) outcome {
	l, t := *o.laptop.machine, o.laptop.t
	here := l.usersDir()
	there := filepath.Join(o.inbox, filepath.Base(here))
	l.Run("install", "-d", "-o", "nobody", there)
	command := []string{"-C", here, "--default-signal", "TERM=xterm", "THERE=" + there}
	if sandboxed {
		command = append(command, binary, "run", "--wireguard", filepath.Join(l.home, "laptop.conf"), "--writable", ".", "--wait-all", "--")
	} else {
		l.nameServers = []string{originIPv4} // The tunnel's is the gateway.
	}
	cmd := l.asUser("env", append(command, "bash", filepath.Join(l.home, script))...)
	screen, terminal, err := pty.Open()
	check(t, err)
	defer func() { _ = screen.Close() }()
	check(t, pty.Setsize(terminal, &pty.Winsize{Rows: 31, Cols: 97}))
	check(t, terminal.Chown(ordinaryUser, ordinaryUser))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = true, true
	l.Must(cmd.Start)
	check(t, terminal.Close())
	shown, _ := io.ReadAll(screen) // Linux ends it with EIO.
	const list = `cd "$0"; find . -name .git -prune -o -printf '%p %M %u %l\n' -type f -exec cksum {} \; | sort`
	return outcome{fullScreen.ReplaceAllString(string(shown), ""), l.Run("sh", "-c", list, here) + "on the origin:\n" + l.Run("sh", "-c", list, there), exitCodeOf(cmd)}
}

// Linux is the oracle. Each script of testdata/programs ends with status 42 if it has worked there.
func TestProgramsDoUnderRunWhatTheyDoOnTheKernel(t *testing.T) {
	t.Parallel()
	runscBinary(t)
	scripts, err := filepath.Glob("testdata/programs/*.sh")
	check(t, err)
	for _, path := range scripts {
		script := filepath.Base(path)
		t.Run(script, func(t *testing.T) {
			t.Parallel()
			o := newOffice(t)
			o.laptop.Run("install", path, o.laptop.home)
			want := o.try(script, false)
			if want.status != 42 {
				t.Fatalf("on the kernel: %v", want)
			}
			if got := o.try(script, true); got != want {
				t.Errorf("under run: %v\non the kernel: %v", got, want)
			}
		})
	}
}

func (o outcome) String() string {
	return fmt.Sprintf("status %d after\n%s\n%s", o.status, o.shown, o.files)
}
