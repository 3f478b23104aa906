// Package api_test holds the module to its layout, and to a list of its exported names, as each is a promise.
package api_test

import (
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add the new names to the list")

const list = "testdata/names.txt"

func TestExportedNamesAreThoseListed(t *testing.T) {
	text, err := os.ReadFile(list)
	if err != nil {
		t.Fatal(err)
	}
	listed, exported := strings.Fields(string(text)), exportedNames(t)
	for _, name := range listed {
		if !slices.Contains(exported, name) {
			t.Errorf("%s is gone, and programs may use it: bring it back", name)
		}
	}
	if *update && !t.Failed() {
		if err := os.WriteFile(list, []byte(strings.Join(exported, "\n")+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, name := range exported {
		if !slices.Contains(listed, name) {
			t.Errorf("%s is new: unexport it, or list it with -update", name)
		}
	}
}

// exportedNames returns what another module can name, in order.
func exportedNames(t *testing.T) (names []string) {
	t.Helper()
	aliases := map[string]string{}
	err := fs.WalkDir(module, ".", func(name string, entry fs.DirEntry, err error) error {
		switch base := path.Base(name); {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (base == "internal" || base == "testdata" || strings.ContainsAny(base[:1], "._")):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(module, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.SkipObjectResolution)
		if err == nil && file.Name.Name != "main" {
			names = append(names, declaredIn(file, file.Name.Name)...)
			maps.Insert(aliases, aliasesIn(file))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	// An alias has the fields and methods of the type that it stands for.
	for alias, target := range aliases {
		for _, name := range names {
			if member, ok := strings.CutPrefix(name, target+"."); ok {
				names = append(names, alias+"."+member)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// aliasesIn yields each exported alias of a type in the same package, and that type.
func aliasesIn(file *ast.File) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok && spec.Assign.IsValid() && spec.Name.IsExported() {
				if target, ok := spec.Type.(*ast.Ident); ok && !yield(file.Name.Name+"."+spec.Name.Name, file.Name.Name+"."+target.Name) {
					return
				}
			}
		}
	}
}

func declaredIn(root ast.Node, scope string) (names []string) {
	add := func(scope string, idents ...*ast.Ident) {
		for _, ident := range idents {
			if ident.IsExported() {
				names = append(names, scope+"."+ident.Name)
			}
		}
	}
	ast.Inspect(root, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.FuncDecl:
			if node.Recv == nil {
				add(scope, node.Name)
			} else if receiver := firstIdent(node.Recv.List[0].Type); receiver.IsExported() {
				add(scope+"."+receiver.Name, node.Name)
			}
		case *ast.TypeSpec:
			add(scope, node.Name)
			if node.Name.IsExported() {
				names = append(names, declaredIn(node.Type, scope+"."+node.Name.Name)...)
			}
		case *ast.ValueSpec:
			add(scope, node.Names...)
		case *ast.Field:
			add(scope, node.Names...)
		default:
			return true
		}
		return false
	})
	return names
}

func firstIdent(expr ast.Expr) *ast.Ident {
	for node := range ast.Preorder(expr) {
		if ident, ok := node.(*ast.Ident); ok {
			return ident
		}
	}
	return nil
}
