package api_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"strings"
	"testing"
)

// A change of state inside a question is easy to read past. A new variable is no such change.
func TestIfAndSwitchStartOnlyWithNewVariables(t *testing.T) {
	files, declarations := token.NewFileSet(), 0
	check := func(node ast.Node) bool {
		var start ast.Stmt
		switch s := node.(type) {
		case *ast.IfStmt:
			start = s.Init
		case *ast.SwitchStmt:
			start = s.Init
		case *ast.TypeSwitchStmt:
			start = s.Init
		}
		if assignment, ok := start.(*ast.AssignStmt); ok && assignment.Tok == token.DEFINE {
			declarations++
		} else if start != nil {
			t.Errorf("%v: put this statement on a line of its own, before the if or the switch", files.Position(start.Pos()))
		}
		return true
	}
	err := fs.WalkDir(module, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && strings.HasPrefix(entry.Name(), "."), entry.Name() == "testdata":
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go"):
			return nil
		}
		source, err := fs.ReadFile(module, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
		if err == nil {
			ast.Inspect(file, check)
		}
		return err
	})
	if err != nil || declarations == 0 {
		t.Fatalf("found %d statements that start with a new variable: %v", declarations, err)
	}
}
