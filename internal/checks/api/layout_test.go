package api_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"strings"
	"testing"
)

const modulePath = "github.com/uto-stack/uto-stack/"

var module = os.DirFS("../../..")

// isCheck reports whether a path in the module belongs to the tests or the benchmarks.
func isCheck(name string) bool {
	return strings.HasSuffix(name, "_test.go") || strings.Contains(name, "/testdata/") ||
		strings.HasPrefix(name, "integration") || strings.HasPrefix(name, "internal/checks")
}

// The files are parsed, as the go command would leave out the glue and the files of other platforms.
func TestProductImportsNoChecks(t *testing.T) {
	imports := 0
	err := fs.WalkDir(module, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || isCheck(name):
			return nil
		}
		source, err := fs.ReadFile(module, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			if imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), modulePath); ours {
				imports++
				if isCheck(imported) {
					t.Errorf("%s is part of the product, but imports %s", name, imported)
				}
			}
		}
		return nil
	})
	if err != nil || imports == 0 {
		t.Fatalf("found %d imports of this module: %v", imports, err)
	}
}
