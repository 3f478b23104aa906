package adopt

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

// A workspace is a go.work that uses the module.
type workspace struct {
	path string
	text []byte
	// current is go.work, and own is go.work without what Apply has added.
	current, own modFile
	// self is the module's directory as go.work spells it, and others are the other modules.
	self   string
	others []module
}

func workPath(ctx context.Context, dir string) (string, error) {
	path, err := gotool.Run(ctx, dir, []string{"GOWORK=" + os.Getenv("GOWORK")}, "env", "GOWORK")
	if path == "off" {
		path = ""
	}
	return path, err
}

// openWorkspace returns nil if no workspace uses the module.
func openWorkspace(ctx context.Context, root string) (w *workspace, err error) {
	w = &workspace{}
	w.path, err = workPath(ctx, root)
	if err != nil || w.path == "" {
		return nil, err
	}
	w.text, err = os.ReadFile(w.path)
	if err != nil {
		return nil, err
	}
	w.current, err = gomod.ParseWork(w.path, w.text)
	if err != nil {
		return nil, err
	}
	var others, drop []string
	for _, use := range w.current.Work.Use {
		if dir := absolute(w.dir(), use.Path); resolved(dir) == resolved(root) {
			w.self = dir
		} else if inCopy(dir) {
			drop = append(drop, "-dropuse "+modfile.AutoQuote(use.Path))
		} else {
			others = append(others, dir)
		}
	}
	if w.self == "" {
		return nil, nil
	}
	// go work use -r adds them. gVisor then has no version, and go.work would break when the copy goes.
	if len(drop) > 0 {
		return nil, fmt.Errorf("%s uses modules of the fork, which only a replace directive may name: run `go work edit %s`", w.path, strings.Join(drop, " "))
	}
	for _, dir := range others {
		other, err := read(dir)
		if err != nil {
			return nil, fmt.Errorf("%s uses a module that cannot be read: %w", w.path, err)
		}
		w.others = append(w.others, other)
	}
	w.own, err = w.current.Strip()
	return w, err
}

func (w *workspace) dir() string { return filepath.Dir(w.path) }

// files returns go.work and the other modules' go.mod, without our lines.
func (w *workspace) files() []modFile {
	if w == nil {
		return nil
	}
	files := []modFile{w.own}
	for _, other := range w.others {
		files = append(files, other.own)
	}
	return files
}

// forks returns the distinct directories with which our lines in the workspace's
// modules replace a module, the module's own first.
func (w *workspace) forks(mod modFile, path string) (dirs []string) {
	if ourDir(mod, path) != "" {
		dirs = append(dirs, absolute(w.self, replacement(mod, path).New.Path))
	}
	for _, other := range w.others {
		if dir := ourDir(other.current, path); dir != "" && !slices.Contains(dirs, dir) {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

// fitted returns go.work as it must be for the module's go.mod to be mod. The go
// command wants its go line to be no lower than any module's, and wants it to choose
// where modules have different forks. It chooses mod's if prefer is set, and else keeps its choice.
func (w *workspace) fitted(mod modFile, prefer bool) (modFile, error) {
	if len(w.forks(mod, gvisorModule)) == 0 {
		return w.own, nil
	}
	fitted, err := w.own.RaiseGo()
	same := err == nil && w.current.Go != nil && fitted.Go.Version == w.current.Go.Version
	for _, path := range ourModules {
		var choice string
		if dirs := w.forks(mod, path); err == nil && len(dirs) > 1 && replacement(w.own, path) == nil {
			choice = ourDir(w.current, path)
			if prefer || !slices.Contains(dirs, choice) {
				choice = dirs[0]
			}
			fitted, err = fitted.Append(gomod.Mark("replace "+path+" => "+modfile.AutoQuote(w.spell(choice)), ""))
		}
		same = same && choice == ourDir(w.current, path)
	}
	if same && err == nil {
		return w.current, nil
	}
	return fitted, err
}

// spell makes a directory relative to go.work, unless it is in the cache.
func (w *workspace) spell(dir string) string {
	if inCopy(dir) {
		return relative(w.dir(), dir)
	}
	return dir
}

func (w *workspace) stale(mod modFile) error {
	if w == nil {
		return nil
	}
	fitted, err := w.fitted(mod, false)
	if err == nil && fitted.Text != w.current.Text {
		err = fmt.Errorf("%s does not fit the forks of its modules", w.path)
	}
	return err
}

// try runs a go command as if go.mod were the draft, and no other file had our lines.
// It uses a go.work of its own, so that the user's go.work.sum stays as it is.
func (w *workspace) try(ctx context.Context, draft modFile, args ...string) (string, error) {
	raised, err := w.own.RaiseGo()
	if err != nil {
		return "", err
	}
	text := fmt.Appendf(nil, "go %s\nuse %q\n", raised.Go.Version, w.self)
	overlay := map[string]string{filepath.Join(w.self, "go.mod"): draft.Text}
	for _, other := range w.others {
		text = fmt.Appendf(text, "use %q\n", other.dir)
		overlay[other.path("go.mod")] = other.own.Text
	}
	if toolchain := w.own.Work.Toolchain; toolchain != nil {
		text = fmt.Appendf(text, "toolchain %s\n", toolchain.Name)
	}
	for _, r := range w.own.Replace {
		to := r.New.Path
		if r.New.Version == "" {
			to = absolute(w.dir(), to)
		}
		text = fmt.Appendf(text, "replace %q %s => %q %s\n", r.Old.Path, r.Old.Version, to, r.New.Version)
	}
	sum, _ := os.ReadFile(w.path + ".sum") // it is optional
	scratch, err := scratchDir(nil)
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	files, paths := forkdir.Files{"go.work": text, "go.work.sum": sum}, map[string]string{}
	for path, mod := range overlay {
		name := fmt.Sprint(len(paths))
		files[name], paths[path] = []byte(mod), filepath.Join(scratch, name)
	}
	files["overlay"], err = json.Marshal(map[string]any{"Replace": paths})
	if err := cmp.Or(err, files.Write(scratch)); err != nil {
		return "", err
	}
	return runGo(ctx, w.self, filepath.Join(scratch, "go.work"), fmt.Sprintf(`-mod=readonly "-overlay=%s/overlay"`, scratch), args...)
}
