package fork

import (
	"fmt"
	"go/ast"
	"go/types"
	"io/fs"
	"strings"
)

// conditionPrefix starts a line of a glue file that holds a condition.
const conditionPrefix = "//uto:when "

// either is for a place that differs between versions of gVisor. Together, the
// alternatives must match exactly once.
func either(alternatives ...place) place {
	var descriptions []string
	for _, p := range alternatives {
		descriptions = append(descriptions, p.description)
	}
	return place{description: strings.Join(descriptions, " or "), alternatives: alternatives}
}

// withCode gives an alternative a line of its own, in place of the edit's.
func (p place) withCode(code string) place {
	p.code = code
	return p
}

// when limits a place to the versions of gVisor in which a condition holds.
// [source.satisfies] gives the syntax.
func (p place) when(condition string) place {
	p.condition = condition
	p.description += " (when " + condition + ")"
	return p
}

// onlyWhen marks an edit that only some versions of gVisor need. Where the
// condition holds, it must fit.
func onlyWhen(condition string, p place) place {
	p.neededWhen = condition
	return p
}

// onlyWith is onlyWhen for a difference within a function: the edit is needed where sign is found.
func onlyWith(sign, p place) place {
	p.neededWith = &sign
	return p
}

// isNeeded reports whether this version of gVisor needs the edit.
func (e edit) isNeeded(src source) (bool, error) {
	if sign := e.place.neededWith; sign != nil {
		found, err := edit{pkg: e.pkg, place: *sign}.matches(src)
		return len(found) > 0, err
	}
	return src.satisfies(e.pkg, e.place.neededWhen)
}

// forSpeed marks an edit that changes no behaviour, and so is left out where it does not fit.
func forSpeed(p place) place {
	p.optional = true
	return p
}

// A source is a tree of gVisor, parsed as far as the patch asks.
type source struct {
	tree     fs.FS
	packages map[string][]*sourceFile
}

// dir returns where this version has a package.
func (s source) dir(pkg string) string {
	if _, err := fs.Stat(s.tree, pkg); err != nil && movedPackages[pkg] != "" {
		return movedPackages[pkg]
	}
	return pkg
}

func (s source) files(pkg string) (files []*sourceFile, err error) {
	if s.packages[pkg] == nil {
		s.packages[pkg], err = parsePackage(s.tree, s.dir(pkg))
	}
	return s.packages[pkg], err
}

// satisfies tests a condition of the form "[!][DIR:]NAME[ TEXT]": the package in
// DIR, or else pkg, declares NAME, with a type or signature that contains TEXT.
// NAME is "Type.member" for a method or a field. An empty condition holds.
func (s source) satisfies(pkg, condition string) (bool, error) {
	if condition == "" {
		return true, nil
	}
	condition, negated := strings.CutPrefix(condition, "!")
	name, text, _ := strings.Cut(condition, " ")
	if dir, rest, ok := strings.Cut(name, ":"); ok {
		pkg, name = dir, rest
	}
	files, err := s.files(pkg)
	if err != nil {
		return false, fmt.Errorf("testing for %s: %w", condition, err)
	}
	for _, file := range files {
		if kind, ok := declarations(file.syntax)[name]; ok && (text == "" || kind != nil && strings.Contains(types.ExprString(kind), text)) {
			return !negated, nil
		}
	}
	return negated, nil
}

// wantsGlue reports whether all the conditions in a glue file of pkg hold.
func (s source) wantsGlue(pkg, glue string) (bool, error) {
	for line := range strings.Lines(glue) {
		if condition, ok := strings.CutPrefix(line, conditionPrefix); ok {
			if holds, err := s.satisfies(pkg, strings.TrimSpace(condition)); !holds {
				return false, err
			}
		}
	}
	return true, nil
}

// declarations maps the names that a file declares to their types, where it gives them.
func declarations(file *ast.File) map[string]ast.Expr {
	declared := map[string]ast.Expr{}
	for _, decl := range file.Decls {
		if fn, ok := decl.(*ast.FuncDecl); ok {
			declared[qualifiedName(fn)] = fn.Type
		}
		group, ok := decl.(*ast.GenDecl)
		if !ok {
			continue
		}
		for _, spec := range group.Specs {
			switch spec := spec.(type) {
			case *ast.ValueSpec:
				for _, name := range spec.Names {
					declared[name.Name] = spec.Type
				}
			case *ast.TypeSpec:
				declared[spec.Name.Name] = spec.Type
				for _, member := range members(spec.Type) {
					for _, name := range member.Names {
						declared[spec.Name.Name+"."+name.Name] = member.Type
					}
				}
			}
		}
	}
	return declared
}

func members(kind ast.Expr) []*ast.Field {
	switch kind := kind.(type) {
	case *ast.StructType:
		return kind.Fields.List
	case *ast.InterfaceType:
		return kind.Methods.List
	}
	return nil
}
