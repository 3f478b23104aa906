package adopt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"

	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/gomod"
	"github.com/uto-stack/uto-stack/internal/toolchain/gotool"
)

// A module is the adopter's, as it was when it was opened.
type module struct {
	dir string
	// mod and sum are the bytes of go.mod and go.sum.
	mod, sum []byte
	// current is go.mod, and own is go.mod without what Apply has added.
	current, own gomod.File
}

// open reads the module around dir.
func open(dir string) (m module, err error) {
	if m.dir, err = gotool.ModuleRoot(dir); err != nil {
		return m, err
	}
	if m.mod, err = os.ReadFile(m.path("go.mod")); err != nil {
		return m, err
	}
	if m.sum, err = os.ReadFile(m.path("go.sum")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return m, err
	}
	if m.current, err = gomod.Parse(m.path("go.mod"), m.mod); err != nil {
		return m, err
	}
	m.own, err = m.current.Strip()
	return m, err
}

func (m module) path(name string) string { return filepath.Join(m.dir, name) }

// refuseWorkspace is needed because one module's replace holds for all of a
// workspace, whatever version of gVisor the others select.
func (m module) refuseWorkspace(ctx context.Context) error {
	work, err := gotool.Run(ctx, m.dir, []string{"GOWORK=" + os.Getenv("GOWORK")}, "env", "GOWORK")
	if err == nil && work != "" && work != "off" {
		err = fmt.Errorf("the workspace %s can select another gVisor than the module does: set GOWORK=off, for this and for the build", work)
	}
	return err
}

// try runs a go command as if go.mod were the draft. It returns the output and
// what go.sum would become, and changes neither file.
func (m module) try(ctx context.Context, draft gomod.File, args ...string) (out string, sum []byte, err error) {
	scratch, err := os.MkdirTemp("", "uto-stack-")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(scratch)
	modPath, sumPath := filepath.Join(scratch, "go.mod"), filepath.Join(scratch, "go.sum")
	if err := errors.Join(os.WriteFile(modPath, []byte(draft.Text), 0o600), os.WriteFile(sumPath, m.sum, 0o600)); err != nil {
		return "", nil, err
	}
	flags, err := gotool.Run(ctx, m.dir, nil, "env", "GOFLAGS")
	if err != nil {
		return "", nil, err
	}
	flags = fmt.Sprintf(`%s -mod=mod "-modfile=%s"`, flags, modPath)
	if out, err = gotool.Run(ctx, m.dir, []string{"GOFLAGS=" + flags}, args...); err != nil {
		return out, nil, err
	}
	sum, err = os.ReadFile(sumPath)
	return out, sum, err
}

// gvisor returns the gVisor that the module selects by itself, or else the
// first supported one.
func (m module) gvisor(ctx context.Context) (found gotool.Source, err error) {
	version, _, err := m.try(ctx, m.own, "list", "-m", "-e", "-f", "{{.Version}}", gvisorModule)
	if err != nil {
		return found, err
	}
	if version == "" {
		version = supported[0]
	}
	out, _, err := m.try(ctx, m.own, "mod", "download", "-json", gvisorModule+"@"+version)
	return gotool.ParseDownload(out, err)
}

// save writes go.sum and then go.mod. Each is replaced whole, and as sum only
// adds lines, the module is sound between the two.
func (m module) save(mod gomod.File, sum []byte) error {
	if _, err := os.Stat(m.path("vendor/modules.txt")); err == nil {
		return fmt.Errorf("%s would no longer match go.mod: move it away, repeat this, and run `go mod vendor`", m.path("vendor"))
	}
	if now, err := os.ReadFile(m.path("go.mod")); err != nil || string(now) != string(m.mod) {
		return fmt.Errorf("%s has changed meanwhile: repeat this", m.path("go.mod"))
	}
	if len(strings.Fields(string(sum))) > len(strings.Fields(string(m.sum))) {
		if err := replaceFile(m.path("go.sum"), sum); err != nil {
			return err
		}
	}
	return replaceFile(m.path("go.mod"), []byte(mod.Text))
}

// replaceFile keeps the file's mode, and follows a symbolic link.
func replaceFile(path string, data []byte) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := renameio.WriteFile(path, data, 0o644, renameio.WithTempDir(filepath.Dir(path))); err != nil {
		return fmt.Errorf("cannot replace %s: %w", path, err)
	}
	return nil
}
