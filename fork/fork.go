// Package fork makes the patched gVisor: a copy of the module with one-line
// hooks in its TCP, and beside them the glue files that the hooks call.
//
// A function that takes a directory patches the version of gVisor that the
// module around it selects. Where no module selects one, it patches the
// version that the running program was built with. It needs the go command.
// Where the patch of runsc does not fit that version, only netstack is patched.
package fork

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"go/version"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/aymanbagabas/go-udiff"

	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
)

var (
	//go:embed all:_glue
	glueFiles embed.FS

	//go:embed fork.go
	ownSource string
)

// Path returns the directory of the patched gVisor, for a replace directive.
// As a go.mod may then name it, it is never pruned from the cache.
func Path(ctx context.Context, dir string) (string, error) {
	tree, err := makeTree(ctx, dir)
	if err != nil {
		return "", err
	}
	return tree, cache.Keep(tree)
}

// Netstack returns the directory of a copy of source, which holds the given
// version of gVisor, with netstack patched and runsc left alone. It lasts for hours
// at least, as a [Workspace] does.
func Netstack(source, version string) (string, error) {
	changes, _, err := planNetstack(source, version)
	if err != nil {
		return "", err
	}
	return writeTree(upstream{version, source}, changes)
}

// OmittedEdits names the edits that [Netstack] leaves out of this version of
// gVisor. They do not fit it, and serve only speed.
func OmittedEdits(source, version string) ([]string, error) {
	_, omitted, err := planNetstack(source, version)
	return omitted, err
}

func planNetstack(source, version string) (changes []change, omitted []string, err error) {
	p, err := wholePatch()
	if err != nil {
		return nil, nil, err
	}
	p.edits = netstackEdits
	return p.changes(os.DirFS(source), version)
}

// Workspace returns the path of a go.work file, for GOWORK, in which the
// module around dir builds against the patched gVisor. It lasts for hours at
// least: ask again for each build.
func Workspace(ctx context.Context, dir string) (string, error) {
	return WorkspaceOn(ctx, dir, "")
}

// WorkspaceOn is [Workspace] for the given version of gVisor, or for the
// module's own if that is empty.
func WorkspaceOn(ctx context.Context, dir, version string) (string, error) {
	main, err := listModule(ctx, dir)
	if err != nil {
		return "", err
	}
	if main.Dir == "" {
		return "", fmt.Errorf("%s is in no Go module: run this beside a go.mod", dir)
	}
	var tree string
	goVersion := main.GoVersion
	if version == "" {
		tree, err = makeTree(ctx, dir)
	} else {
		tree, goVersion, err = makeTreeOf(ctx, version, goVersion)
	}
	if err != nil {
		return "", err
	}
	text := fmt.Sprintf("go %s\n\nuse %q\n\nreplace %s => %q\n", goVersion, main.Dir, gvisorModule, tree)
	entry, err := cache.Dir("work", cache.Key(text), func(draft string) error {
		return os.WriteFile(filepath.Join(draft, "go.work"), []byte(text), 0o600)
	})
	if err != nil {
		return "", err
	}
	return filepath.Join(entry, "go.work"), nil
}

// Diff returns the whole change to gVisor, glue included, as a unified diff.
func Diff(ctx context.Context, dir string) (string, error) {
	_, changes, err := plan(ctx, dir)
	return unified(changes), err
}

func plan(ctx context.Context, dir string) (upstream, []change, error) {
	base, err := findUpstream(ctx, dir)
	if err != nil {
		return upstream{}, nil, err
	}
	changes, err := wholeChanges(base)
	if _, drifted := errors.AsType[driftError](err); drifted && base.version != gvisorversion.Default {
		// The patch of runsc fits few versions, and an importer of netstack does not need it.
		changes, _, err = planNetstack(base.dir, base.version)
	}
	return base, changes, err
}

func wholeChanges(base upstream) ([]change, error) {
	whole, err := wholePatch()
	if err != nil {
		return nil, err
	}
	changes, _, err := whole.changes(os.DirFS(base.dir), base.version)
	return changes, err
}

func wholePatch() (patch, error) {
	glue, err := fs.Sub(glueFiles, "_glue")
	if err != nil {
		return patch{}, err
	}
	whole := patch{edits, glue}
	return whole, whole.checkGlue()
}

func makeTree(ctx context.Context, dir string) (string, error) {
	base, changes, err := plan(ctx, dir)
	if err != nil {
		return "", err
	}
	return writeTree(base, changes)
}

// makeTreeOf also returns the later of goVersion and the Go that this gVisor needs.
func makeTreeOf(ctx context.Context, gvisorVersion, goVersion string) (tree, laterGo string, err error) {
	source, err := gotool.Download(ctx, gvisorModule, gvisorVersion)
	if err != nil {
		return "", "", err
	}
	// The name may have been a commit's or a branch's.
	_, gvisorVersion, _ = strings.Cut(filepath.Base(source), "@")
	gvisor, err := listModule(ctx, source)
	if err != nil {
		return "", "", err
	}
	if version.Compare("go"+gvisor.GoVersion, "go"+goVersion) > 0 {
		goVersion = gvisor.GoVersion
	}
	base := upstream{gvisorVersion, source}
	changes, err := wholeChanges(base)
	if err != nil {
		return "", "", err
	}
	tree, err = writeTree(base, changes)
	return tree, goVersion, err
}

// writeTree returns a cached copy of base with the changes made. The key holds
// the changed files, which stand for the edits, the glue and the code that
// placed them, and this file, which does the rest.
func writeTree(base upstream, changes []change) (string, error) {
	parts := []string{base.version, ownSource}
	for _, c := range changes {
		parts = append(parts, c.path, c.after)
	}
	return cache.Dir("gvisor", cache.Key(parts...), func(draft string) error {
		if err := os.CopyFS(draft, os.DirFS(base.dir)); err != nil {
			return fmt.Errorf("copying gVisor %s: %w", base.version, err)
		}
		for _, c := range changes {
			if err := os.WriteFile(filepath.Join(draft, c.path), []byte(c.after), 0o600); err != nil {
				return err
			}
		}
		return nil
	})
}

func unified(changes []change) string {
	var diff strings.Builder
	for _, c := range changes {
		from := "a/" + c.path
		if c.before == "" {
			from = "/dev/null"
		}
		diff.WriteString(udiff.Unified(from, "b/"+c.path, c.before, c.after))
	}
	return diff.String()
}
