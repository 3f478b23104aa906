package fork

import (
	"cmp"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/gvisorversion"
)

// gluePrefix sets our files apart from gVisor's in the patched tree.
const gluePrefix = "uto_"

// versionPlaceholder, in an edit's line, stands for the version of gVisor. The build
// information of a program has go.mod's version, even where a workspace replaces it.
const versionPlaceholder = "GVISOR_VERSION"

// A patch is the whole change to gVisor.
type patch struct {
	edits []edit
	// glue has one directory for each edited package, named as its last element.
	glue fs.FS
}

// A change is one file before and after the patch. Before is empty for glue.
type change struct{ path, before, after string }

// changes works out what the patch does to a gVisor tree, in order of path. It
// also names the edits that it left out, as they do not fit and serve only speed.
func (p patch) changes(tree fs.FS, version string) (changes []change, omitted []string, err error) {
	if _, err := fs.Stat(tree, netstackPackage+"/BUILD"); err == nil {
		return nil, nil, fmt.Errorf("gVisor %s is from the master branch, which lacks the generated code and builds only with Bazel; %s", version, gvisorversion.Advice(version))
	}
	var drift []error
	src := source{tree, map[string][]*sourceFile{}}
	for _, pkg := range p.packages() {
		files, err := src.files(pkg)
		if err != nil {
			return nil, nil, fmt.Errorf("reading gVisor %s: %w", version, err)
		}
		for _, e := range p.edits {
			if e.pkg != pkg {
				continue
			}
			e.code = strings.ReplaceAll(e.code, versionPlaceholder, version)
			if err := e.apply(src); err != nil && e.place.optional {
				omitted = append(omitted, e.name)
			} else if err != nil {
				drift = append(drift, fmt.Errorf("edit %q does not fit gVisor %s: in %s, %s %w",
					e.name, version, src.dir(pkg), e.place.description, err))
			}
		}
		for _, file := range files {
			if len(file.insertions) > 0 {
				changes = append(changes, change{file.path, file.text, file.patched()})
			}
		}
		glue, err := p.glueFor(src, pkg)
		if err != nil {
			return nil, nil, err
		}
		changes = append(changes, glue...)
	}
	if len(drift) > 0 {
		return nil, nil, driftError{version, drift}
	}
	slices.SortFunc(changes, func(a, b change) int { return cmp.Compare(a.path, b.path) })
	return changes, omitted, nil
}

// A driftError has each edit that does not fit. Its text names only the first, as there can be dozens.
type driftError struct {
	version string
	edits   []error
}

func (e driftError) Unwrap() []error { return e.edits }

func (e driftError) Error() string {
	fix := gvisorversion.Advice(e.version)
	if gvisorversion.Works(e.version) {
		fix = "the patch of runsc needs gVisor " + gvisorversion.Default + " or " + gvisorversion.Newer
	}
	if len(e.edits) > 1 {
		return fmt.Sprintf("%.300s, and %d more edits do not fit; %s", e.edits[0], len(e.edits)-1, fix)
	}
	return fmt.Sprintf("%.300s; %s", e.edits[0], fix)
}

func (p patch) packages() (pkgs []string) {
	for _, e := range p.edits {
		if !slices.Contains(pkgs, e.pkg) {
			pkgs = append(pkgs, e.pkg)
		}
	}
	return pkgs
}

// checkGlue finds glue that would silently be left out.
func (p patch) checkGlue() error {
	dirs, err := fs.ReadDir(p.glue, ".")
	for _, dir := range dirs {
		if dir.IsDir() && !slices.ContainsFunc(p.edits, func(e edit) bool { return path.Base(e.pkg) == dir.Name() }) {
			return fmt.Errorf("the glue in %s has no package to go to: add an edit of that package", dir.Name())
		}
	}
	return err
}

func (p patch) glueFor(src source, pkg string) (changes []change, err error) {
	names, err := fs.Glob(p.glue, path.Base(pkg)+"/*.go")
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		text, err := fs.ReadFile(p.glue, name)
		if err != nil {
			return nil, err
		}
		if wanted, err := src.wantsGlue(pkg, string(text)); err != nil {
			return nil, err
		} else if wanted {
			changes = append(changes, change{path: path.Join(src.dir(pkg), gluePrefix+path.Base(name)), after: string(text)})
		}
	}
	return changes, nil
}

// apply adds the edit to the one file where its place is.
func (e edit) apply(src source) error {
	if needed, err := e.isNeeded(src); !needed {
		return err
	}
	found, err := e.matches(src)
	switch {
	case err != nil:
		return err
	case len(found) == 0:
		return errors.New("is missing")
	case len(found) > 1:
		return fmt.Errorf("occurs %d times", len(found))
	case found[0].at.err != nil:
		return found[0].at.err
	}
	found[0].file.insert(found[0].at, found[0].code)
	return nil
}

// A match is a spot where an edit could go, with the line for it.
type match struct {
	file *sourceFile
	at   anchor
	code string
}

func (e edit) matches(src source) (found []match, err error) {
	if holds, err := src.satisfies(e.pkg, e.place.condition); !holds {
		return nil, err
	}
	code := cmp.Or(e.place.code, e.code)
	for _, alternative := range e.place.alternatives {
		more, err := edit{e.name, e.pkg, alternative, code}.matches(src)
		if err != nil {
			return nil, err
		}
		found = append(found, more...)
	}
	if e.place.find == nil {
		return found, nil
	}
	files, err := src.files(e.pkg)
	for _, file := range files {
		for _, at := range e.place.find(file.syntax) {
			found = append(found, match{file, at, code})
		}
	}
	return found, err
}

// A sourceFile is a file of gVisor, with the text that edits add to it.
type sourceFile struct {
	path, text string
	syntax     *ast.File
	insertions []insertion
}

type insertion struct {
	offset int
	text   string
}

func parsePackage(tree fs.FS, pkg string) (files []*sourceFile, err error) {
	names, err := fs.Glob(tree, pkg+"/*.go")
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		text, err := fs.ReadFile(tree, name)
		if err != nil {
			return nil, err
		}
		syntax, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		files = append(files, &sourceFile{path: name, text: string(text), syntax: syntax})
	}
	return files, nil
}

// insert gives code a line of its own. It splits one of gVisor's lines only if
// the anchor lies between two pieces of code on it.
func (f *sourceFile) insert(at anchor, code string) {
	offset := int(at.pos - f.syntax.FileStart)
	tail, _, _ := strings.Cut(f.text[offset:], "\n")

	head := f.lineBefore(cmp.Or(at.statement, at.pos))
	indent := head[:len(head)-len(strings.TrimLeft(head, "\t "))]
	line := indent + code + "\n"
	if at.inside {
		line = "\t" + line
	}
	switch rest := strings.TrimSpace(tail); {
	case at.after && (rest == "" || strings.HasPrefix(rest, "//")):
		offset += len(tail) + len("\n")
	case !at.after && head == indent:
		offset -= len(head)
	case strings.HasPrefix(rest, ";"):
		line = "; " + code
	default:
		line = "\n" + line
	}
	f.insertions = append(f.insertions, insertion{offset, line})
}

// lineBefore returns the text from the start of the line up to pos.
func (f *sourceFile) lineBefore(pos token.Pos) string {
	before := f.text[:pos-f.syntax.FileStart]
	return before[strings.LastIndexByte(before, '\n')+1:]
}

// patched returns the new text. Edits at one spot keep the order of the list.
func (f *sourceFile) patched() string {
	slices.SortStableFunc(f.insertions, func(a, b insertion) int { return cmp.Compare(a.offset, b.offset) })
	var text strings.Builder
	done := 0
	for _, next := range f.insertions {
		text.WriteString(f.text[done:next.offset])
		text.WriteString(next.text)
		done = next.offset
	}
	text.WriteString(f.text[done:])
	return text.String()
}
