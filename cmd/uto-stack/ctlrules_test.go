package main

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func ctl(t *testing.T, args string) string {
	t.Helper()
	stdout, stderr, code := invoke(strings.Fields("ctl " + args)...)
	if code != 0 {
		t.Fatalf("ctl %s: %s", args, stderr)
	}
	return strings.Join(strings.Fields(stdout), " ")
}

func wantOneLine(t *testing.T, args string, status int, phrase string) {
	t.Helper()
	if _, stderr, code := invoke(strings.Fields(args)...); code != status || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, phrase) {
		t.Errorf("%s: status %d, %q; want %d and one line with %q", args, code, stderr, status, phrase)
	}
}

func TestRemovedRulesKeepTheirConnections(t *testing.T) {
	tn := newTunnel(t)
	exposed := ctl(t, "expose add 0="+tn.backend.Addr().String()+" --control far")
	ctl(t, "forward remove "+tn.entrance+" --control near")
	tn.entrance = ctl(t, "forward add 0=10.77.0.2"+exposed+" --control near")
	if got, want := ctl(t, "forward list --json --control near"), `[ { "listen": "`+tn.entrance+`", "dial": "10.77.0.2`+exposed+`" } ]`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	client, server := tn.connect(t)

	ctl(t, "forward remove "+tn.entrance+"=10.77.0.2"+exposed+" --control near")
	ctl(t, "expose remove "+exposed[1:]+" --control far")
	if got := ctl(t, "forward list --json --control near"); got != "[]" {
		t.Errorf("forwards: %s", got)
	}
	if got := ctl(t, "expose list --control far"); got != "LISTEN DIAL :9000 "+tn.backend.Addr().String() {
		t.Errorf("exposes: %s", got)
	}
	// Both ports are free again, though a connection still uses them.
	ctl(t, "forward add "+tn.entrance+"=10.77.0.2"+exposed+" --control near")
	ctl(t, "expose add "+exposed+"="+tn.backend.Addr().String()+" --control far")
	tn.connect(t)

	must.Get(client.Write([]byte("still here")))
	_ = client.CloseWrite()
	if got, err := io.ReadAll(server); string(got) != "still here" || err != nil {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestRefusedRulesGetOneLine(t *testing.T) {
	tn := newTunnel(t)
	_, port, _ := net.SplitHostPort(tn.entrance)
	for args, phrase := range map[string]string{
		"near forward add " + port + "=10.77.0.2:1":                       "=10.77.0.2:9000 listens there already: remove it",
		"near forward add " + tn.backend.Addr().String() + "=10.77.0.2:1": "in use): stop what listens there",
		"near forward add 0=[fd77::2]:1":                                  "add an --addr",
		"near forward remove " + port + "=10.77.0.2:1":                    "see 'ctl forward list'",
		"far expose add 0.0.0.0:9000=1":                                   "listens there already",
		"far expose add 10.77.0.9:80=1":                                   "not an address of the stack",
		"far expose remove 80":                                            "no expose matches",
	} {
		wantOneLine(t, "ctl --control "+args, exitFailure, phrase)
	}
	wantOneLine(t, "ctl --control near forward add 80", exitUsage, "[HOST:]PORT=IP:PORT")
	wantOneLine(t, "ctl --control near expose remove", exitUsage, "takes one rule")
	wantOneLine(t, "ctl --container web forward list", exitUsage, "a sandbox has no forwards")
	tn.connect(t)
}
