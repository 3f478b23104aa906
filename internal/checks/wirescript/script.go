// Package wirescript runs scripts of segments and socket calls against this
// stack and against Linux, which sets the expectations. docs/develop/wire-scripts.md describes
// the language.
package wirescript

import (
	"embed"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
)

//go:embed scripts/*.txt
var files embed.FS

// Script is one claim, tested from one starting state.
type Script struct {
	// Name is FILE/SCRIPT, followed by /STATE if the script starts from several.
	Name  string
	Claim string

	ipv6, cookies, ecn bool
	steps              []step
}

// step is a line of a script.
type step struct {
	place string
	// only names the one stack that runs the step, or is empty.
	only  string
	words []string
}

// The stacks' names, as they start a line that only one of them runs.
const (
	linux = "linux:"
	ours  = "ours:"
)

// section is a script or a definition, as its file has it.
type section struct {
	name, claim string
	steps       []step
}

// All returns the project's scripts.
func All() ([]Script, error) { return load(files) }

func load(dir fs.FS) ([]Script, error) {
	names, err := fs.Glob(dir, "scripts/*.txt")
	if err != nil {
		return nil, err
	}
	var sections []*section
	defined := map[string]*section{}
	for _, name := range names {
		text, err := fs.ReadFile(dir, name)
		if err != nil {
			return nil, err
		}
		more, err := parse(path.Base(name), string(text), defined)
		if err != nil {
			return nil, err
		}
		sections = append(sections, more...)
	}
	var scripts []Script
	for _, s := range sections {
		more, err := s.scripts(defined)
		if err != nil {
			return nil, err
		}
		scripts = append(scripts, more...)
	}
	return scripts, nil
}

// parse returns a file's scripts, and adds its definitions to defined.
func parse(file, text string, defined map[string]*section) ([]*section, error) {
	var scripts []*section
	var current *section
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		line, _, _ = strings.Cut(line, "#")
		s := step{place: fmt.Sprintf("%s:%d", file, i+1), words: strings.Fields(line)}
		switch w := s.words; {
		case len(w) == 0:
		case w[0] == "==" && len(w) > 2 && strings.HasSuffix(w[1], ":"):
			name := strings.TrimSuffix(file, ".txt") + "/" + strings.TrimSuffix(w[1], ":")
			current = &section{name: name, claim: strings.Join(w[2:], " ")}
			scripts = append(scripts, current)
		case w[0] == "define" && len(w) == 2:
			current = new(section)
			defined[w[1]] = current
		case w[0] == "==" || current == nil:
			return nil, fmt.Errorf(`%s: start a script with "== NAME: CLAIM"`, s.place)
		default:
			if len(w) > 1 && (w[0] == linux || w[0] == ours) {
				s.only, s.words = w[0], w[1:]
			}
			current.steps = append(current.steps, s)
		}
	}
	return scripts, nil
}

// scripts returns one script for each state on the "from" line.
func (s *section) scripts(defined map[string]*section) ([]Script, error) {
	base, steps := Script{Name: s.name, Claim: s.claim}, s.steps
	for ; len(steps) > 0 && steps[0].words[0] == "with"; steps = steps[1:] {
		switch strings.Join(steps[0].words[1:], " ") {
		case "ipv6":
			base.ipv6 = true
		case "cookies":
			base.cookies = true
		case "ecn":
			base.ecn = true
		default:
			return nil, fmt.Errorf(`%s: write "with ipv6", "with cookies" or "with ecn"`, steps[0].place)
		}
	}
	if len(steps) == 0 {
		return nil, fmt.Errorf("%s has no steps", s.name)
	}
	variants := [][]step{steps}
	if from := steps[0]; from.words[0] == "from" && len(from.words) > 2 {
		variants = nil
		for _, state := range from.words[1:] {
			from.words = []string{"from", state}
			variants = append(variants, slices.Concat([]step{from}, steps[1:]))
		}
	}
	var scripts []Script
	for _, steps := range variants {
		script := base
		if len(variants) > 1 {
			script.Name += "/" + steps[0].words[1]
		}
		var err error
		script.steps, err = expand(steps, defined, nil)
		if err != nil {
			return nil, err
		}
		scripts = append(scripts, script)
	}
	return scripts, nil
}

// expand replaces "do" and "from" with the steps that they name.
func expand(steps []step, defined map[string]*section, within []string) ([]step, error) {
	var all []step
	for _, s := range steps {
		if s.words[0] != "do" && s.words[0] != "from" {
			all = append(all, s)
			continue
		}
		name := strings.Join(s.words[1:], " ")
		if defined[name] == nil || slices.Contains(within, name) {
			return nil, fmt.Errorf("%s: %q is not defined, or is defined by itself", s.place, name)
		}
		inner, err := expand(defined[name].steps, defined, append(within, name))
		if err != nil {
			return nil, err
		}
		if s.words[0] == "from" {
			inner = append(inner, step{place: s.place, words: []string{"renumber"}})
		}
		for _, i := range inner {
			if i.only == "" {
				i.only = s.only
			}
			if s.only == "" || s.only == i.only {
				all = append(all, i)
			}
		}
	}
	return all, nil
}
