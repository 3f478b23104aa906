package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strings"
)

// A mutant is one small fault. Its index in the package's list switches it on.
type mutant struct {
	file string
	line int
	// change names the function and the fault. It outlives edits elsewhere in the file.
	change string
}

// An edit replaces length bytes at offset. Edits at one offset apply by rising order.
type edit struct {
	offset, length, order int
	text                  string
}

// rewriter puts all of a file's mutants into it at once, each behind a call to
// switches.go.txt. Every line keeps its number.
type rewriter struct {
	source   string
	file     *token.File
	function string
	mutants  []mutant
	edits    []edit
}

// rewrite returns the source with its mutants, and appends those to mutants.
func rewrite(name, source string, mutants []mutant) (string, []mutant, error) {
	files := token.NewFileSet()
	tree, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
	if err != nil {
		return "", nil, err
	}
	r := rewriter{source: source, file: files.File(tree.Pos()), mutants: mutants}
	for _, declaration := range tree.Decls {
		if f, ok := declaration.(*ast.FuncDecl); ok {
			r.function = f.Name.Name
			ast.Inspect(f, r.visit)
		}
	}
	slices.SortFunc(r.edits, func(a, b edit) int { return cmp.Or(a.offset-b.offset, a.order-b.order) })
	var out strings.Builder
	done := 0
	for _, e := range r.edits {
		out.WriteString(source[done:e.offset] + e.text)
		done = e.offset + e.length
	}
	return out.String() + source[done:], r.mutants, nil
}

var boundaries = map[token.Token]struct{ call, becomes string }{
	token.LSS: {"mutantLess", "<="}, token.LEQ: {"!mutantGreater", "<"},
	token.GTR: {"mutantGreater", ">="}, token.GEQ: {"!mutantLess", ">"},
}

func (r *rewriter) visit(node ast.Node) bool {
	switch n := node.(type) {
	case *ast.GenDecl:
		return n.Tok != token.CONST
	case *ast.IfStmt:
		r.wrap(n.Cond, "negate", "mutantOn(%d) != (", ")")
	case *ast.BlockStmt:
		r.deleteEach(n.List)
	case *ast.CaseClause:
		r.deleteEach(n.Body)
	case *ast.CommClause:
		r.deleteEach(n.Body)
	case *ast.BinaryExpr:
		if b, ok := boundaries[n.Op]; ok {
			r.wrap(n, "use "+b.becomes+" in", b.call+"(%d, ", ")")
			r.edits = append(r.edits, edit{r.file.Offset(n.OpPos), len(n.Op.String()), 0, ","})
		} else if n.Op == token.LAND || n.Op == token.LOR {
			r.dropOperands(n)
		}
	}
	return true
}

func (r *rewriter) dropOperands(n *ast.BinaryExpr) {
	for _, operand := range []ast.Expr{n.X, n.Y} {
		// The operands of a && b && c are a, b and c.
		if inner, ok := operand.(*ast.BinaryExpr); !ok || inner.Op != n.Op {
			r.wrap(operand, "drop", "mutantForce(%d, ", fmt.Sprintf(", %t)", n.Op == token.LAND))
		}
	}
}

func (r *rewriter) deleteEach(statements []ast.Stmt) {
	for _, statement := range statements {
		var isDeletable bool
		switch s := statement.(type) {
		case *ast.AssignStmt:
			isDeletable = s.Tok != token.DEFINE
		case *ast.IncDecStmt:
			isDeletable = true
		case *ast.ExprStmt:
			// A function may need its panic in place of a return.
			isDeletable = !strings.HasPrefix(r.text(s), "panic(")
		}
		if isDeletable {
			r.wrap(statement, "delete", "if !mutantOn(%d) { ", " }")
		}
	}
}

// wrap adds a mutant. Outer nodes are wrapped first, so they open first and close last.
func (r *rewriter) wrap(n ast.Node, verb, opening, closing string) {
	id := len(r.mutants)
	r.mutants = append(r.mutants, mutant{r.file.Name(), r.file.Line(n.Pos()), fmt.Sprintf("%s: %s %.100s", r.function, verb, r.text(n))})
	r.edits = append(r.edits,
		edit{r.file.Offset(n.Pos()), 0, id + 1, fmt.Sprintf(" "+opening, id)},
		edit{r.file.Offset(n.End()), 0, -id - 1, closing})
}

func (r *rewriter) text(n ast.Node) string {
	return strings.Join(strings.Fields(r.source[r.file.Offset(n.Pos()):r.file.Offset(n.End())]), " ")
}
