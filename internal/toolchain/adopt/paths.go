package adopt

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	gomodule "golang.org/x/mod/module"

	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

var errBadPlace = errors.New("give --into a directory such as third_party")

// dirInCopy says where a copy has each of ourModules.
var dirInCopy = map[string]string{gvisorModule: forkdir.GVisor, libraryModule: forkdir.Library}

// inCopy reports whether dir is one of the modules in a copy.
func inCopy(dir string) bool { return filepath.Base(filepath.Dir(dir)) == forkdir.Name }

// cacheEntry matches the path of a directory in any machine's cache.
var cacheEntry = regexp.MustCompile(`^/.*/[0-9a-f]{32}$`)

// isFork reports whether dir is one that Apply writes.
func isFork(dir string) bool { return inCopy(dir) || cacheEntry.MatchString(dir) }

// readCopy reads the directory of the copy that --into asks for. It goes through no symbolic link in the module.
func (m module) readCopy(into string) (forkdir.Dir, error) {
	refuse := func(why string) (forkdir.Dir, error) {
		return forkdir.Dir{}, fmt.Errorf("%q %s: %w", into, why, errBadPlace)
	}
	root, parent := resolved(m.dir), resolved(absolute(m.dir, into))
	if !within(root, parent) {
		return refuse("leads out of the module " + m.dir)
	}
	name := filepath.Join(".", parent[len(root):], forkdir.Name)
	parts := strings.Split(filepath.ToSlash(name), "/")
	switch {
	case strings.ContainsFunc(name, unicode.IsSpace):
		return refuse("has a space, which the go command cannot read back from vendor/modules.txt")
	case gomodule.CheckFilePath(filepath.ToSlash(name)) != nil:
		return refuse("is not a valid name on every system")
	case slices.Contains(parts, "vendor"):
		return refuse("is in vendor, which `go mod vendor` deletes")
	case slices.Contains(parts, ".git"):
		return refuse("is where git keeps no files")
	case slices.Index(parts, forkdir.Name) < len(parts)-1:
		return refuse("has the name " + forkdir.Name + ", which is that of the directory written below it")
	}
	for dir := name; dir != "."; dir = filepath.Dir(dir) {
		if info, err := os.Lstat(m.path(dir)); err == nil && !info.IsDir() {
			return refuse("cannot be used, as " + dir + " is a file or a symbolic link")
		}
		if exists(m.path(dir + "/go.mod")) {
			return refuse("is in another module")
		}
	}
	return forkdir.Read(m.path(name))
}

// namedCopy reads the copy that go.mod names.
func (m module) namedCopy() (forkdir.Dir, error) {
	r := replacement(m.current, gvisorModule)
	if ourDir(m.current, gvisorModule) == "" || filepath.IsAbs(r.New.Path) {
		return forkdir.Dir{}, nil
	}
	into, ok := strings.CutSuffix(r.New.Path, "/"+forkdir.Name+"/"+forkdir.GVisor)
	if !ok {
		return forkdir.Dir{}, nil
	}
	dir, err := m.readCopy(into)
	if errors.Is(err, errBadPlace) {
		err = fmt.Errorf("%s:%d names a copy that uto-stack did not put there, so drop that directive: %w", m.path("go.mod"), r.Syntax.Start.Line, err)
	}
	return dir, err
}

// ourDir returns the absolute directory with which a line of ours replaces the module, or "".
func ourDir(f modFile, module string) string {
	if r := replacement(f, module); r != nil {
		if _, ours := gomod.Marked(r.Syntax); ours {
			return absolute(filepath.Dir(f.Syntax.Name), r.New.Path)
		}
	}
	return ""
}

func absolute(base, path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(base, path)
}

// relative spells path as a replace directive in base does.
func relative(base, path string) string {
	name, err := filepath.Rel(base, path)
	if err != nil {
		return path
	}
	if filepath.IsLocal(name) {
		return "./" + filepath.ToSlash(name)
	}
	return filepath.ToSlash(name)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func within(root, path string) bool {
	name, err := filepath.Rel(root, path)
	return err == nil && filepath.IsLocal(name)
}

// resolved follows the symbolic links in as much of an absolute path as exists.
func resolved(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	if path == filepath.Dir(path) {
		return path
	}
	return filepath.Join(resolved(filepath.Dir(path)), filepath.Base(path))
}
