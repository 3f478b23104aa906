//go:build integration

package integration

import (
	"cmp"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestSocketOptionsFromPython(t *testing.T) {
	for class, settings := range map[string]string{
		"Enabled": "uto=10m,uto-max=2h", "Default": "", "Plain": "plain", "Brief": "uto-max=1s",
	} {
		t.Run(class, func(t *testing.T) {
			// The checks are the script's, and it fails if one does.
			pythonBundle(t, settings, "", "testdata/sockopt.py", class).output()
		})
	}
}

func TestPythonExample(t *testing.T) {
	const example = "../examples/python/user_timeout.py"
	want := "client: asks for 7200 s, is asked for 300 s, waits 7200 s\nserver: asks for 300 s, is asked for 7200 s, waits 7200 s\n"
	if got := pythonBundle(t, "uto=5m", "", example).output(); got != want {
		t.Errorf("it prints\n%swant\n%s", got, want)
	}
	h := newHost(t)
	if stderr, err := h.Finish(h.Command("python3", example)); err == nil || !strings.Contains(stderr, "uto-stack run") {
		t.Errorf("on Linux it ends with %v and %q, want advice", err, stderr)
	}
}

func TestCHeaderNamesTheSocketOptions(t *testing.T) {
	program := filepath.Join(t.TempDir(), "sockopt")
	newHost(t).Run("gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-I../include", "-o", program, "testdata/sockopt.c")
	if got, want := newBundle(t, "", "", program).output(), "30\n1\n0\n100\n"; got != want {
		t.Errorf("it prints %q, want %q", got, want)
	}
}

func TestSandboxesDoNotDisturbEachOther(t *testing.T) {
	const runtime = "uto=10m,lmdr"
	mover, bystander := startTransfer(t, runtime, "uto=20m"), startTransfer(t, runtime, "")
	mover.call("uto", "moved", bundleID)
	bystander.call("uto", "link-up", bundleID)
	if client, _ := mover.ends(); client.UTO.Advertised != 20*time.Minute || client.LMDR.LocalMoves != 1 || !client.LMDR.Negotiated {
		t.Errorf("the one that moved has %+v, want its own 20m, the runtime's LMDR and a move", client)
	}
	if client, _ := bystander.ends(); client.UTO.Advertised != 10*time.Minute || client.LMDR.LocalMoves+client.LMDR.RemoteMoves != 0 {
		t.Errorf("the other has %+v, want the runtime's 10m and no move", client)
	}
}

func TestRuntimeRefusesBadSettingsInOneLine(t *testing.T) {
	for _, tc := range []struct{ runtime, annotation, flag, want string }{
		{"uto=soon", "", "--network=none", `--uto-stack: "uto=soon": give a positive duration`},
		{"", "lmdrr", "--network=none", `annotation dev.uto-stack.tcp: "lmdrr" is no setting`},
		{"uto-max=1h", "uto-max=2h", "--network=none", "above the runtime's limit of 1h"},
		{"uto=1h", "", "--network=host", "use --network=sandbox"},
	} {
		b := newBundle(t, tc.runtime, tc.annotation, "true")
		stderr, err := b.Finish(b.runtime(tc.flag, "create", bundleID))
		if err == nil || !strings.Contains(stderr, tc.want) || strings.Count(stderr, "\n") != 1 {
			t.Errorf("%+v ends with %v and %q", tc, err, stderr)
		}
	}
}

func TestRuntimeSaysThatItIsPatched(t *testing.T) {
	pin, err := goCommand("off", "list", "-m", "-f", "{{.Version}}", "gvisor.dev/gvisor")
	check(t, err)
	// A restore compares this text with that of the runtime that saved, so its form is fixed.
	want := cmp.Or(*givenGVisor, pin) + "+patched-by-uto-stack\n"
	wantText(t, "the version", newHost(t).Run(runscBinary(t), "--version"), "runsc version ", want)
}
