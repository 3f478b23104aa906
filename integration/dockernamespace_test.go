//go:build integration

package integration

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	specs "github.com/opencontainers/runtime-spec/specs-go"
)

const namespaceRefusal = "the sandbox would take its addresses"

// wantNamespaceRefused runs a command that asks for a network namespace, and compares what
// addresses shows before and after.
func (h *host) wantNamespaceRefused(cmd *exec.Cmd, addresses func() string) {
	h.t.Helper()
	before := addresses()
	if stderr, err := h.Finish(cmd); err == nil || !strings.Contains(stderr, namespaceRefusal) {
		h.t.Errorf("%v ended with %v, want a refusal\n%s", cmd, err, stderr)
	}
	if after := addresses(); after != before {
		h.t.Errorf("%v changed the addresses from\n%sto\n%s", cmd, before, after)
	}
}

func (h *host) addresses() string { return h.Run("ip", "-4", "-oneline", "address") }

func testSharedNamespaces(e *engine) {
	e.docker("network", "create", "--internal", "--subnet", "10.78.4.0/24", "shared")
	e.docker("run", "--detach", "--name", "owner", "--network", "shared", "base", "sleep", "600")
	defer e.docker("rm", "--force", "owner")
	join := func(network string) *exec.Cmd {
		return e.client("docker", "run", "--rm", "--runtime", "uto-runsc", "--network", network, "base", "true")
	}
	e.wantNamespaceRefused(join("host"), e.addresses)
	e.wantNamespaceRefused(join("container:owner"), func() string { return e.docker("exec", "owner", "ip", "-4", "address") })
}

func TestRuntimeRefusesItsOwnNamespace(t *testing.T) {
	b := newBundle(t, "", "", "true")
	b.IP("link add one up type veth peer name other")
	b.IP("address add 10.78.5.1/24 dev one")
	b.useNamespace("/proc/self/ns/net")
	b.wantNamespaceRefused(b.runtime("run", bundleID), b.addresses)
}

// useNamespace gives the container the network namespace at path.
func (b *bundle) useNamespace(path string) {
	t := b.t
	t.Helper()
	b.flags = append(b.flags, "--network=sandbox")
	config := filepath.Join(b.dir, "config.json")
	text, err := os.ReadFile(config)
	check(t, err)
	var spec specs.Spec
	check(t, json.Unmarshal(text, &spec))
	spec.Linux = &specs.Linux{Namespaces: []specs.LinuxNamespace{{Type: specs.NetworkNamespace, Path: path}}}
	text, err = json.Marshal(spec)
	check(t, err)
	check(t, os.WriteFile(config, text, 0o600))
}
