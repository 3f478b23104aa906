package adopt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

type modFile = gomod.File

// A module is the adopter's, as it was when it was opened.
type module struct {
	dir string
	// mod and sum are the bytes of go.mod and go.sum.
	mod, sum []byte
	// current is go.mod, and own is go.mod without what Apply has added.
	current, own modFile
	// copy is the fork inside the module that go.mod names, if any.
	copy forkdir.Dir
	// work is nil outside a workspace.
	work *workspace
}

// read reads go.mod and go.sum alone.
func read(root string) (m module, err error) {
	m.dir = root
	m.mod, err = os.ReadFile(m.path("go.mod"))
	if err != nil {
		return m, err
	}
	m.sum, err = os.ReadFile(m.path("go.sum"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return m, err
	}
	m.current, err = gomod.Parse(m.path("go.mod"), m.mod)
	if err != nil {
		return m, err
	}
	for line := redirected(m.current); line != nil; line = redirected(m.current) {
		m.current, err = m.current.Unmark(line)
		if err != nil {
			return m, err
		}
	}
	m.own, err = m.current.Strip()
	return m, err
}

// redirected finds a marked line that says what Apply never writes. It is the
// user's, as go get and go mod edit keep the comment of a line that they change.
func redirected(f modFile) *modfile.Line {
	for _, r := range f.Require {
		if _, marked := gomod.Marked(r.Syntax); marked && r.Mod.Version != gomod.NoVersion {
			return r.Syntax
		}
	}
	for _, r := range f.Replace {
		if _, marked := gomod.Marked(r.Syntax); marked && !isFork(r.New.Path) {
			return r.Syntax
		}
	}
	return nil
}

// open reads the module around dir.
func open(ctx context.Context, dir string) (m module, err error) {
	root, err := gotool.ModuleRoot(dir)
	if err != nil {
		return m, err
	}
	m, err = read(root)
	if err != nil {
		return m, err
	}
	m.copy, err = m.namedCopy()
	if err != nil {
		return m, err
	}
	m.work, err = openWorkspace(ctx, root)
	return m, err
}

func (m module) path(name string) string { return filepath.Join(m.dir, name) }

// goCommand runs a go command as if go.mod were the draft, and the rest of a workspace had no fork.
func (m module) goCommand(ctx context.Context, draft modFile, args ...string) (string, error) {
	if m.work != nil {
		return m.work.try(ctx, draft, args...)
	}
	out, _, err := m.try(ctx, draft.Text, args...)
	return out, err
}

// try runs a go command outside any workspace, as if go.mod had the given
// text. It returns the output and what go.sum would become, and changes neither file.
func (m module) try(ctx context.Context, mod string, args ...string) (out string, newSum []byte, err error) {
	scratch, err := scratchDir(forkdir.Files{"go.mod": []byte(mod), "go.sum": m.sum})
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(scratch)
	out, err = runGo(ctx, m.dir, "off", fmt.Sprintf(`-mod=mod "-modfile=%s/go.mod"`, scratch), args...)
	if err != nil {
		return out, nil, err
	}
	newSum, err = os.ReadFile(filepath.Join(scratch, "go.sum"))
	return out, newSum, err
}

// download fetches each PATH@VERSION, checks it against go.sum, and returns the directory of each.
func (m module) download(ctx context.Context, modules ...string) (map[string]string, error) {
	out, _, err := m.try(ctx, "module empty\n", append([]string{"mod", "download", "-json"}, modules...)...)
	sources, err := gotool.ParseDownload(out, err)
	dirs := map[string]string{}
	for _, source := range sources {
		dirs[source.Path+"@"+source.Version] = source.Dir
	}
	return dirs, err
}

// runGo adds flags to the user's own.
func runGo(ctx context.Context, dir, gowork, flags string, args ...string) (string, error) {
	own, err := gotool.Run(ctx, dir, nil, "env", "GOFLAGS")
	if err != nil {
		return "", err
	}
	return gotool.Run(ctx, dir, []string{"GOWORK=" + gowork, "GOFLAGS=" + own + " " + flags}, args...)
}

func scratchDir(files forkdir.Files) (string, error) {
	dir, err := os.MkdirTemp("", "uto-stack-")
	if err != nil {
		return "", err
	}
	if err := files.Write(dir); err != nil {
		return "", errors.Join(err, os.RemoveAll(dir))
	}
	return dir, nil
}
