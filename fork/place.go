package fork

import (
	"errors"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
)

// An edit adds one line of code to a package of gVisor.
type edit struct {
	name  string
	pkg   string // the package's directory in the module
	place place
	code  string
}

// A place says where an edit goes. It goes by syntax and not by line, so that
// it holds across versions of gVisor, and fails when the code really changes.
type place struct {
	description string
	find        func(*ast.File) []anchor

	// For differences between versions: see variant.go.
	alternatives    []place // in place of find
	code, condition string
	neededWhen      string
	neededWith      *place
	optional        bool
}

// An anchor is a position that a place has matched.
type anchor struct {
	pos       token.Pos
	statement token.Pos // if set, the code lines up with this and not with pos
	after     bool      // the code follows pos; otherwise it precedes it
	inside    bool      // pos is at a brace, so the code is one level deeper
	err       error
}

// field is the end of the named struct.
func field(structName string) place {
	return place{description: "struct " + structName, find: func(file *ast.File) (found []anchor) {
		for _, decl := range file.Decls {
			group, ok := decl.(*ast.GenDecl)
			if !ok {
				continue
			}
			for _, spec := range group.Specs {
				if named, ok := spec.(*ast.TypeSpec); ok && named.Name.Name == structName {
					if body, ok := named.Type.(*ast.StructType); ok {
						found = append(found, anchor{pos: body.Fields.Closing, inside: true})
					}
				}
			}
		}
		return found
	}}
}

// atStart is the start of a function, given as "name" or "Receiver.name".
func atStart(function string) place {
	return place{description: "func " + function, find: func(file *ast.File) (found []anchor) {
		for _, body := range bodies(file, function) {
			found = append(found, anchor{pos: body.Lbrace + 1, after: true, inside: true})
		}
		return found
	}}
}

// endOfList is the end of the one composite literal in a function.
func endOfList(function string) place {
	return place{description: "the list in func " + function, find: func(file *ast.File) (found []anchor) {
		for _, body := range bodies(file, function) {
			for node := range ast.Preorder(body) {
				if list, ok := node.(*ast.CompositeLit); ok {
					found = append(found, anchor{pos: list.Rbrace, inside: true})
				}
			}
		}
		return found
	}}
}

// beforeCall precedes the statement of function that calls callee.
func beforeCall(function, callee string) place {
	return atCall(function, callee, func(stmt ast.Stmt) anchor {
		return anchor{pos: stmt.Pos()}
	})
}

// afterCall follows the statement of function that calls callee.
func afterCall(function, callee string) place {
	return atCall(function, callee, func(stmt ast.Stmt) anchor {
		switch stmt.(type) {
		case *ast.ReturnStmt:
			return anchor{err: errors.New("is in a return statement, so nothing runs after it")}
		case *ast.DeferStmt, *ast.GoStmt:
			return anchor{err: errors.New("is in a defer or go statement, so the next line may run first")}
		}
		return anchor{pos: stmt.End(), statement: stmt.Pos(), after: true}
	})
}

func atCall(function, callee string, anchorAt func(ast.Stmt) anchor) place {
	description := fmt.Sprintf("the call to %s in func %s", callee, function)
	return place{description: description, find: func(file *ast.File) (found []anchor) {
		for _, body := range bodies(file, function) {
			ast.PreorderStack(body, nil, func(node ast.Node, parents []ast.Node) bool {
				if call, ok := node.(*ast.CallExpr); ok && types.ExprString(call.Fun) == callee {
					found = append(found, anchorAt(innermostStatement(parents)))
				}
				return true
			})
		}
		return found
	}}
}

// innermostStatement returns the last node of path, which starts at a block,
// that has a place of its own in a list of statements.
func innermostStatement(path []ast.Node) ast.Stmt {
	var innermost ast.Stmt
	for i, node := range path[1:] {
		if stmt, ok := node.(ast.Stmt); ok && slices.Contains(statements(path[i]), stmt) {
			switch stmt.(type) {
			case *ast.CaseClause, *ast.CommClause: // No code can stand between cases.
			default:
				innermost = stmt
			}
		}
	}
	return innermost
}

func statements(node ast.Node) []ast.Stmt {
	switch node := node.(type) {
	case *ast.BlockStmt:
		return node.List
	case *ast.CaseClause:
		return node.Body
	case *ast.CommClause:
		return node.Body
	}
	return nil
}

func bodies(file *ast.File, function string) (found []*ast.BlockStmt) {
	for _, decl := range file.Decls {
		if fn, ok := decl.(*ast.FuncDecl); ok && fn.Body != nil && qualifiedName(fn) == function {
			found = append(found, fn.Body)
		}
	}
	return found
}

func qualifiedName(fn *ast.FuncDecl) string {
	if fn.Recv == nil || len(fn.Recv.List) == 0 {
		return fn.Name.Name
	}
	receiver := fn.Recv.List[0].Type
	if pointer, ok := receiver.(*ast.StarExpr); ok {
		receiver = pointer.X
	}
	return types.ExprString(receiver) + "." + fn.Name.Name
}
