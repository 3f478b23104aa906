//go:build integration

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// adopter is somebody else's module, outside the checkout.
type adopter struct {
	t   testing.TB
	dir string
}

func newAdopter(t testing.TB, files map[string]string) adopter {
	a := adopter{t, t.TempDir()}
	for name, text := range files {
		a.write(name, text)
	}
	return a
}

func (a adopter) write(name, text string) {
	check(a.t, os.WriteFile(filepath.Join(a.dir, name), []byte(text), 0o600))
}

func (a adopter) moduleFiles() string { return a.run("", "cat", "go.mod", "go.sum") }

// try runs a command with one more variable, and returns all that it prints.
func (a adopter) try(variable, name string, args ...string) (string, error) {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = a.dir, append(os.Environ(), "GOWORK=", "GOFLAGS=-trimpath -buildvcs=false")
	cmd.Env = append(cmd.Env, strings.Fields(variable)...)
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func (a adopter) run(variable, name string, args ...string) string {
	a.t.Helper()
	out, err := a.try(variable, name, args...)
	if err != nil {
		a.t.Fatalf("%s %v: %v\n%s", name, args, err, out)
	}
	return out
}

// hiddenStack knows nothing of uto-stack, and prints what its TCP starts with.
const hiddenStack = `package main

import (
	"fmt"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

func newStack() *stack.Stack {
	return stack.New(stack.Options{TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol}})
}

func main() {
	newStack()
	s := newStack()
	var cc tcpip.CongestionControlOption
	s.TransportProtocolOption(tcp.ProtocolNumber, &cc)
	fmt.Print(cc, " ", describe(s.TransportProtocolInstance(tcp.ProtocolNumber)))
}
`

const describeWithLibrary = `package main

import (
	"fmt"

	"github.com/uto-stack/uto-stack/stack"
)

func init() {
	stack.MovedAll()
	describe = func(protocol any) string {
		s := protocol.(interface{ Extensions() stack.TCP }).Extensions()
		return fmt.Sprint("plain=", s.Plain, " lmdr=", s.LMDR.Enabled)
	}
}
`

func TestModuleAdoptsTheForkAndLeavesItAgain(t *testing.T) {
	const offline = "GOPROXY=off"
	a := newAdopter(t, map[string]string{
		"go.mod":  "module adopter // mine\n\ngo 1.25.5\n\nrequire gvisor.dev/gvisor " + pinnedGVisor(t) + "\n",
		"main.go": hiddenStack + "\nvar describe = func(any) string { return \"\" }\n",
	})
	a.run("", "go", "mod", "tidy")
	before := a.moduleFiles()
	if out, err := a.try("", binary, "fork", "check"); err == nil || !strings.Contains(out, "fork apply") {
		t.Errorf("check before apply: %q, %v", out, err)
	}

	a.run(offline, binary, "fork", "apply")
	a.run(offline, "go", "build")
	if got := a.run("UTO_STACK=cc=cubic", "./adopter"); got != "cubic" {
		t.Errorf("with no change of code, the program prints %q", got)
	}
	a.write("library.go", describeWithLibrary)
	for _, command := range []string{"build", "mod tidy", "vet", "test"} {
		a.run(offline, "go", strings.Fields(command)...)
	}
	a.run(offline, binary, "fork", "check")
	if files := a.moduleFiles(); strings.Contains(files, "spf13") {
		t.Errorf("the module has gained the command's dependencies:\n%s", files)
	}
	for text, want := range map[string]string{
		"":                    "reno plain=true lmdr=false",
		"on":                  "bbr plain=false lmdr=false",
		"lmdr,cc=cubic,watch": "cubic plain=false lmdr=true",
	} {
		if got := a.run("UTO_STACK="+text, "./adopter"); got != want {
			t.Errorf("UTO_STACK=%s: got %q, want %q", text, got, want)
		}
	}
	complaint, rest, _ := strings.Cut(a.run("UTO_STACK=cc=cubic,lmrd", "./adopter"), "\n")
	if !strings.Contains(complaint, `UTO_STACK is ignored: "lmrd"`) || rest != "reno plain=true lmdr=false" {
		t.Errorf("bad text: got %q and then %q", complaint, rest)
	}

	check(t, os.Remove(filepath.Join(a.dir, "library.go")))
	a.run("", binary, "fork", "remove")
	if after := a.moduleFiles(); after != before {
		t.Errorf("remove left\n%s\nin place of\n%s", after, before)
	}
}

func pinnedGVisor(t *testing.T) string {
	version, err := goCommand("off", "list", "-m", "-f", "{{.Version}}", "gvisor.dev/gvisor")
	check(t, err)
	return version
}
