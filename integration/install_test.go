//go:build integration

package integration

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const modulePath = "github.com/uto-stack/uto-stack"

// demoWords show that the demo ran to its end: only the extensions outlast the outage.
var demoWords = []string{"timed out after", "complete", "first new byte after"}

// workingTree is the checkout as the tests first found it, without its history
// and what was built in it.
var workingTree = sync.OnceValues(func() (string, error) {
	dir := filepath.Join(filepath.Dir(binary), "checkout")
	return dir, fs.WalkDir(os.DirFS(".."), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == ".git" || name == "bin" || name == "dist"):
			return fs.SkipDir
		case entry.IsDir():
			return os.Mkdir(filepath.Join(dir, name), 0o755)
		case name == ".git", !entry.Type().IsRegular():
			return nil
		}
		content, err := os.ReadFile(filepath.Join("..", name))
		return errors.Join(err, os.WriteFile(filepath.Join(dir, name), content, 0o644))
	})
})

func copyOfCheckout(t *testing.T) string {
	t.Helper()
	tree, err := workingTree()
	check(t, err)
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(tree)))
	return dir
}

func TestGoInstallFromAGitURLRunsTheDemo(t *testing.T) {
	repository, bin, elsewhere := copyOfCheckout(t), t.TempDir(), t.TempDir()
	env := []string{
		"GIT_CONFIG_GLOBAL=" + filepath.Join(t.TempDir(), "gitconfig"), "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file",
		"GOPRIVATE=" + modulePath, "GONOPROXY=" + modulePath, "GOBIN=" + bin, "UTO_STACK_CACHE=" + t.TempDir(),
		// The shared module cache only serves the dependencies, to one that is thrown away.
		"GOPROXY=file://" + runIn(t, ".", nil, "go", "env", "GOMODCACHE") + "/cache/download", "GOSUMDB=off",
		"GOMODCACHE=" + t.TempDir(), "GOFLAGS=-trimpath -modcacherw",
	}
	git := func(args ...string) string { return runIn(t, repository, env, "git", args...) }
	git("config", "--global", "url.file://"+repository+".insteadOf", "https://"+modulePath)
	git("init")
	git("add", ".")
	git("-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "The working tree")
	commit := git("rev-parse", "HEAD")

	runIn(t, elsewhere, env, "go", "install", modulePath+"/cmd/uto-stack@"+commit)
	check(t, os.RemoveAll(repository))
	installed := filepath.Join(bin, "uto-stack")
	wantText(t, "the version", runIn(t, elsewhere, env, installed, "version"), commit[:12], "unpatched")
	wantText(t, "the demo", runIn(t, elsewhere, env, installed, "demo"), demoWords...)
}

func TestLibraryBuildsForMacOSAndWindows(t *testing.T) {
	for _, platform := range []string{"darwin/arm64", "windows/amd64"} {
		system, arch, _ := strings.Cut(platform, "/")
		env := []string{"GOWORK=" + workspace, "CGO_ENABLED=0", "GOOS=" + system, "GOARCH=" + arch}
		runIn(t, "..", env, "go", "build", "-trimpath", "./stack", "./watch", "./options", "./congestion")
	}
}
