//go:build integration

package integration

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// dissect returns the distinct lines of source, CNTR and ECNT that our
// dissector finds. It runs tshark as nobody, as some builds load no Lua for root.
func (h *host) dissect(capture []byte, experimentID, filter string) []string {
	t := h.t
	t.Helper()
	const nobody = 65534
	script, err := os.ReadFile("../wireshark/lmdr.lua")
	check(t, err)
	dir, err := os.MkdirTemp(filepath.Dir(binary), "")
	check(t, err)
	for name, content := range map[string][]byte{"lmdr.lua": script, "capture": capture} {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		check(t, os.Chown(filepath.Join(dir, name), nobody, nobody))
	}
	check(t, os.Chown(dir, nobody, nobody))

	var stdout strings.Builder
	cmd := h.Command("tshark", "-n", "-r", "capture", "-X", "lua_script:lmdr.lua", "-o", "lmdr.experiment_id:"+experimentID,
		"-Y", filter+" || _ws.lua.error", "-T", "fields", "-E", "separator=,", "-e", "ip.src", "-e", "lmdr.cntr", "-e", "lmdr.ecnt")
	cmd.Dir, cmd.Env, cmd.Stdout = dir, []string{"HOME=" + dir}, &stdout
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	if stderr, err := h.Finish(cmd); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, stderr)
	}
	return slices.Compact(strings.Fields(stdout.String()))
}

func TestDissectorDecodesAMove(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags, id string
		// offer is the option in a SYN, and tooLong the same with a byte more.
		offer, tooLong string
	}{
		"kind 25":  {"--lmdr", "", "\x01\x19\x03\x3f", "\x19\x04\x3f\x00"},
		"kind 253": {"--lmdr --lmdr-kind 253 --lmdr-experiment 0x4c4d", "0x4c4d", "\x01\xfd\x05LM\x3f", "\xfd\x06LM\x3f\x00"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			file := filepath.Join(t.TempDir(), "lmdr.pcap")
			p := newPair(t, c.flags+" --pcap "+file, c.flags)
			p.client.ctl("moved")
			p.exchange()
			p.client.stop()
			capture, err := os.ReadFile(file)
			check(t, err)

			want := func(what string, got []string, want ...string) {
				t.Helper()
				if !slices.Equal(got, want) {
					t.Errorf("%s: got %q, want %q", what, got, want)
				}
			}
			want("the offers", p.dissect(capture, c.id, "lmdr.cntr == 7 && lmdr.ecnt == 7"), clientIP+",7,7", serverIP+",7,7")
			move := p.dissect(capture, c.id, "lmdr.cntr == 6 || lmdr.ecnt == 6 || lmdr.bad_length")
			slices.Sort(move)
			want("the move and its echo", slices.Compact(move), clientIP+",6,7", serverIP+",7,6")
			damaged := bytes.ReplaceAll(capture, []byte(c.offer), []byte(c.tooLong))
			want("wrong lengths", p.dissect(damaged, c.id, "lmdr.bad_length"), clientIP+",,", serverIP+",,")
			if c.id != "" {
				want("another experiment", p.dissect(capture, "0x4c4e", "lmdr"))
			}
		})
	}
}
