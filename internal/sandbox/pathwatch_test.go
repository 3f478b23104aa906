package sandbox

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestPathWatchSeesEachStepOfAPathWithoutPolling(t *testing.T) {
	dir := t.TempDir()
	shell := func(script string) {
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir = dir
		must.Succeed(t, cmd.Run())
	}
	shell(`mkdir -p etc var run/a run/b; echo b >run/b/file; ln -s ../var/link etc/conf; ln -s "$PWD/run/a/file" var/link`)
	path := filepath.Join(dir, "etc/conf")
	for _, step := range []struct{ script, want string }{
		{"echo created >run/a/file", "created\n"},
		{"echo written >run/a/file", "written\n"},
		{"echo renamed >run/new; mv run/new run/a/file", "renamed\n"},
		{"ln -sf ../run/b/file var/link", "b\n"},
		{"mv run/b run/old", ""},
		{"ln -s a run/b", "renamed\n"},
		{"rm var/link; ln -s link var/link", ""},
	} {
		w, err := watchPath(path)
		must.Succeed(t, err)
		shell(step.script)
		deadline := time.AfterFunc(30*time.Second, w.interrupt)
		if w.mustPoll || !w.wait() {
			t.Fatalf("%q went unnoticed, or needs polling: %v", step.script, w.mustPoll)
		}
		if text, _ := os.ReadFile(path); string(text) != step.want {
			t.Errorf("after %q the file holds %q, want %q", step.script, text, step.want)
		}
		deadline.Stop()
		w.close()
	}
}
