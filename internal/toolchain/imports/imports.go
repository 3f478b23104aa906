// Package imports finds the packages that `go mod tidy` loads. `go list` cannot,
// as it sees one platform and one set of build tags at a time.
package imports

import (
	"go/build/constraint"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A Graph follows imports through the modules that Dir knows.
type Graph struct {
	// Dir returns the directory of a module, or "" if no such module is to be followed.
	Dir func(module string) (string, error)
}

// A location is where a package was found. name is its directory within the module.
type location struct{ module, name string }

// Within returns the directories of one module that the roots import, or that the tests of
// all those import. The tests of the packages that only such tests need do not count.
func (g Graph) Within(module string, roots []string) (dirs []string, err error) {
	found := map[string]location{}
	ofTests, err := g.follow(roots, found)
	if err == nil {
		_, err = g.follow(ofTests, found)
	}
	for _, pkg := range found {
		if pkg.module == module {
			dirs = append(dirs, pkg.name)
		}
	}
	return dirs, err
}

// follow adds packages and their imports to found, and returns the imports of their tests.
func (g Graph) follow(queue []string, found map[string]location) (ofTests []string, err error) {
	seen := map[string]bool{}
	for queue = slices.Clone(queue); len(queue) > 0; queue = queue[1:] {
		name := queue[0]
		if _, known := found[name]; known || seen[name] || !fs.ValidPath(name) {
			continue
		}
		seen[name] = true
		for module := name; module != "."; module = path.Dir(module) {
			dir, err := g.Dir(module)
			if err != nil {
				return nil, err
			}
			if dir == "" {
				continue
			}
			within := path.Join(".", name[len(module):])
			if code, tests, ok := read(filepath.Join(dir, within)); ok {
				found[name] = location{module, within}
				queue, ofTests = append(queue, code...), append(ofTests, tests...)
				break
			}
		}
	}
	return ofTests, nil
}

// OfModule returns the directories of a module that ./... matches, as import
// paths, and the imports of their tests.
func OfModule(module, root string) (roots []string, err error) {
	err = fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil && name == "." {
			return err
		}
		if !entry.IsDir() {
			return nil
		}
		if name != "." {
			_, missing := os.Stat(filepath.Join(root, name, "go.mod"))
			if base := entry.Name(); err != nil || missing == nil || hidden(base) || base == "testdata" || base == "vendor" {
				return fs.SkipDir
			}
		}
		_, tests, _ := read(filepath.Join(root, name))
		roots = append(append(roots, path.Join(module, name)), tests...)
		return nil
	})
	return roots, err
}

func hidden(name string) bool { return name[0] == '.' || name[0] == '_' }

// read returns the imports of a directory's code and tests, and whether it has a Go file.
func read(dir string) (code, tests []string, ok bool) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if hidden(entry.Name()) || !strings.HasSuffix(entry.Name(), ".go") {
			continue
		}
		// A file with a syntax error still gives the imports before it.
		file, _ := parser.ParseFile(token.NewFileSet(), filepath.Join(dir, entry.Name()), nil, parser.ImportsOnly|parser.ParseComments)
		if file == nil {
			continue
		}
		ok = true
		builds := true
		for _, group := range file.Comments {
			for _, comment := range group.List {
				if expr, err := constraint.Parse(comment.Text); err == nil && comment.Pos() < file.Package {
					builds = builds && canBe(true, expr)
				}
			}
		}
		for _, spec := range file.Imports {
			switch name, _ := strconv.Unquote(spec.Path.Value); {
			case !builds:
			case strings.HasSuffix(entry.Name(), "_test.go"):
				tests = append(tests, name)
			default:
				code = append(code, name)
			}
		}
	}
	return code, tests, ok
}

// canBe takes each tag to be set or unset as suits it, except that "ignore" is never set.
func canBe(want bool, expr constraint.Expr) bool {
	switch expr := expr.(type) {
	case *constraint.NotExpr:
		return canBe(!want, expr.X)
	case *constraint.AndExpr:
		x, y := canBe(want, expr.X), canBe(want, expr.Y)
		return x && y || !want && (x || y)
	case *constraint.OrExpr:
		x, y := canBe(want, expr.X), canBe(want, expr.Y)
		return x && y || want && (x || y)
	}
	return !want || expr.String() != "ignore"
}
