//go:build integration

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestRootRebuildsFromNoOtherUsersSource(t *testing.T) {
	h, checkout := newHost(t), copyOfCheckout(t)
	probe, cache := filepath.Join(t.TempDir(), "probe"), t.TempDir()
	runIn(t, checkout, []string{"GOWORK=off", "GOFLAGS="}, "go", "build", "-buildvcs=false", "-tags=probe", "-o", probe, "./internal/toolchain/rebuild/testdata/probe")

	// Without Go, a source that is accepted leads to a request for it.
	const accepted = "install Go"
	for _, c := range []struct{ change, want string }{
		{"chmod -R go-w . ..", accepted},
		{"chown nobody internal/cmd/mkfork", "internal/cmd/mkfork belongs to another user"},
		{"chown root internal/cmd/mkfork; chgrp daemon go.mod; chmod g+w go.mod", "other users can write " + checkout + "/go.mod"},
		{"chmod g-w go.mod; chown nobody ..", filepath.Dir(checkout) + " belongs to another user"},
		{"chown root ..", accepted},
		// The source goes, and another user's module takes its place, and then one further up.
		{"mv go.mod ..; rm -r ./*; cp ../go.mod .; mkdir -p internal/toolchain/rebuild; chown -R nobody .", checkout + " belongs to another user"},
		{"mv go.mod internal; chown root .", "internal belongs to another user"},
	} {
		runIn(t, checkout, nil, "sh", "-ec", c.change)
		cmd := exec.CommandContext(t.Context(), probe)
		cmd.Dir, cmd.Env = "/", append(os.Environ(), "PATH=", "UTO_STACK_CACHE="+cache)
		if stderr, err := h.Finish(cmd); err == nil || !strings.Contains(stderr, c.want) {
			t.Errorf("after %q: got %v with %q, want a failure with %q", c.change, err, stderr, c.want)
		}
	}
}
