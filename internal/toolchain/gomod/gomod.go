// Package gomod adds marked directives to a go.mod or go.work, and takes them out again.
// It splices the text and never reformats it, so the rest stays byte for byte.
package gomod

import (
	"fmt"
	"go/version"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/internal/textfile"
)

// mark is in the comment of each line that this package has written. A note may follow it.
const mark = "uto-stack fork apply"

// LeastGo is the version of Go that the library needs.
const LeastGo = "1.26"

// NoVersion is what the go command requires of a module that is only a directory.
const NoVersion = "v0.0.0-00010101000000-000000000000"

// File is a parsed go.mod or go.work. Its methods leave it as it is.
type File struct {
	*modfile.File
	Text string
	// Work is nil for a go.mod. For a go.work, File has only its go line and its replaces.
	Work *modfile.WorkFile
}

// Parse reads a go.mod. The go command takes neither a BOM nor UTF-16, so
// Text is always plain UTF-8.
func Parse(name string, data []byte) (File, error) {
	text, err := decode(name, data)
	if err != nil {
		return File{}, err
	}
	parsed, err := modfile.Parse(name, text, nil)
	if err == nil && parsed.Module == nil {
		err = fmt.Errorf("%s has no module line: add one", name)
	}
	return File{File: parsed, Text: string(text)}, err
}

// ParseWork reads a go.work.
func ParseWork(name string, data []byte) (File, error) {
	text, err := decode(name, data)
	if err != nil {
		return File{}, err
	}
	work, err := modfile.ParseWork(name, text, nil)
	if err != nil {
		return File{}, err
	}
	return File{&modfile.File{Go: work.Go, Replace: work.Replace, Syntax: work.Syntax}, string(text), work}, nil
}

func decode(name string, data []byte) ([]byte, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: save it as UTF-8", name, err)
	}
	return text, nil
}

// Marked reports whether this package wrote the line, and returns its note.
func Marked(line *modfile.Line) (note string, ok bool) {
	if len(line.Suffix) == 0 {
		return "", false
	}
	_, note, ok = strings.Cut(line.Suffix[0].Token, mark)
	return strings.TrimSpace(strings.TrimPrefix(note, ":")), ok
}

// Mark returns the directive with the comment that [Marked] finds.
func Mark(directive, note string) string {
	if note != "" {
		note = ": " + note
	}
	return directive + " // " + mark + note
}

// Unmark takes the mark and its note off a line that has them.
func (f File) Unmark(line *modfile.Line) (File, error) {
	end := f.endOfLine(line.End.Byte)
	comment, _, _ := strings.Cut(f.Text[line.End.Byte:end], mark)
	return f.splice(line.End.Byte, end, strings.TrimRight(comment, "/; \t"))
}

// Append adds directives at the end, spaced as the go command would.
func (f File) Append(directives ...string) (File, error) {
	end := len(strings.TrimRight(f.Text, "\r\n"))
	var added strings.Builder
	for _, directive := range directives {
		added.WriteString(f.newline() + f.newline() + directive)
	}
	return f.splice(end, end, added.String())
}

// RaiseGo makes the go line at least LeastGo, and notes the old one.
func (f File) RaiseGo() (File, error) {
	switch {
	case f.Go == nil:
		return f.Append(Mark("go "+LeastGo, ""))
	case version.Compare("go"+f.Go.Version, "go"+LeastGo) >= 0:
		return f, nil
	}
	line := f.Go.Syntax
	return f.splice(line.End.Byte-len(f.Go.Version), line.End.Byte, Mark(LeastGo, "was "+f.Go.Version))
}

// Strip undoes Append and RaiseGo, wherever the go command has since moved their lines.
func (f File) Strip() (stripped File, err error) {
	if line := f.unmarkedRequire(); line != nil {
		f, err = f.delete(line)
		if err != nil {
			return File{}, err
		}
	}
	for _, line := range f.lines() {
		note, ok := Marked(line)
		if !ok {
			continue
		}
		if f.Go != nil && line == f.Go.Syntax && strings.HasPrefix(note, "was ") {
			stripped, err = f.restoreGo(line, note)
		} else {
			stripped, err = f.delete(line)
		}
		if err != nil {
			return File{}, err
		}
		return stripped.Strip()
	}
	return f, nil
}

// unmarkedRequire finds a require that only a marked replace can satisfy. go mod
// tidy drops ours while nothing imports it, and brings it back without the mark.
func (f File) unmarkedRequire() *modfile.Line {
	for _, replace := range f.Replace {
		_, ours := Marked(replace.Syntax)
		for _, require := range f.Require {
			if ours && require.Mod.Path == replace.Old.Path && require.Mod.Version == NoVersion {
				return require.Syntax
			}
		}
	}
	return nil
}

// restoreGo puts the old version back, unless the line has been raised further.
func (f File) restoreGo(line *modfile.Line, note string) (File, error) {
	was := strings.Fields(note)[1]
	comment := Mark("", "was "+was)
	end := line.End.Byte
	if at := strings.Index(f.Text[end:], comment); at >= 0 {
		end += at + len(comment)
	} else {
		end = f.endOfLine(end)
	}
	if f.Go.Version != LeastGo {
		was = f.Go.Version
	}
	return f.splice(line.End.Byte-len(f.Go.Version), end, was)
}

// delete removes a line with the break before it, and the blank line that Append put there.
func (f File) delete(line *modfile.Line) (File, error) {
	before := strings.TrimRight(f.Text[:line.Start.Byte], " \t")
	for range 2 {
		if rest, ok := strings.CutSuffix(before, "\n"); ok {
			before = strings.TrimSuffix(rest, "\r")
		}
	}
	return f.splice(len(before), f.endOfLine(line.End.Byte), "")
}

func (f File) endOfLine(offset int) int {
	if rest := strings.IndexAny(f.Text[offset:], "\r\n"); rest >= 0 {
		return offset + rest
	}
	return len(f.Text)
}

func (f File) lines() (lines []*modfile.Line) {
	for _, statement := range f.Syntax.Stmt {
		switch statement := statement.(type) {
		case *modfile.Line:
			lines = append(lines, statement)
		case *modfile.LineBlock:
			lines = append(lines, statement.Line...)
		}
	}
	return lines
}

func (f File) newline() string {
	if strings.Contains(f.Text, "\r\n") {
		return "\r\n"
	}
	return "\n"
}

func (f File) splice(from, to int, text string) (File, error) {
	parse := Parse
	if f.Work != nil {
		parse = ParseWork
	}
	return parse(f.Syntax.Name, []byte(f.Text[:from]+text+f.Text[to:]))
}
