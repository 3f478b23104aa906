// Mutate plants small faults in a package, one at a time, and prints those that no
// test notices. Run it with "make mutate": see docs/develop/building.md.
//
//	mutate [flags] PACKAGE [PACKAGE WITH MORE TESTS]...
//
// A fault negates a condition, removes an operand of && or ||, moves a comparison's
// boundary, or deletes an assignment or a call. Only the tests that reach it run, and
// "passed 3 of 9" means that nine reach it and the budget allowed three.
//
// Go's other mutation testers compile once for each mutant, which is too slow for tests
// that link gVisor. Here all mutants are in one binary, and a variable switches one on.
package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

//go:embed switches.go.txt
var switches string

type options struct {
	files, skip regexp.Regexp
	only        string
	budget      time.Duration
}

func main() {
	var o options
	flag.TextVar(&o.files, "files", regexp.MustCompile(""), "mutate only the files whose names match this `regexp`")
	flag.TextVar(&o.skip, "skip", regexp.MustCompile("^$"), "leave out the tests whose names match this `regexp`")
	flag.StringVar(&o.only, "only", "", "try only the survivors in this `file`, the output of an earlier run")
	flag.DurationVar(&o.budget, "budget", time.Minute, "the most processor time to spend on one mutant's tests")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, flag.Args(), os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, packages []string, out io.Writer) error {
	if len(packages) == 0 {
		return errors.New("name the package to mutate, and then any others whose tests should run")
	}
	isWanted, err := readSurvivors(o.only)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "mutate")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	mutants, overlay, err := writeOverlay(ctx, packages[0], &o.files, scratch)
	if err != nil {
		return err
	}
	reachedBy := make([][]test, len(mutants))
	for i, name := range packages {
		p, err := list(ctx, name)
		if err != nil {
			return err
		}
		if len(p.TestGoFiles)+len(p.XTestGoFiles) == 0 {
			continue
		}
		s := suite{filepath.Join(scratch, fmt.Sprint(i, ".test")), p.Dir}
		if _, err := goCommand(ctx, "test", "-c", "-vet=off", "-overlay", overlay, "-o", s.binary, name); err != nil {
			return err
		}
		if err := s.trace(ctx, o.skip.MatchString, reachedBy); err != nil {
			return err
		}
	}
	var tried, survived int
	for id, m := range mutants {
		if !isWanted(m) {
			continue
		}
		tried++
		passed, killed := try(ctx, id, reachedBy[id], o.budget)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if !killed {
			survived++
			fmt.Fprintf(out, "%s:%d\t%s\tpassed %d of %d\n", m.file, m.line, m.change, passed, len(reachedBy[id]))
		}
	}
	fmt.Fprintf(out, "%d mutants, %d killed, %d survived\n", tried, tried-survived, survived)
	return nil
}

var survivorLine = regexp.MustCompile(`(?m)^(\S+):\d+\t(.*)\t`)

// readSurvivors ignores line numbers, so that the code may be edited between runs.
func readSurvivors(path string) (isListed func(mutant) bool, err error) {
	if path == "" {
		return func(mutant) bool { return true }, nil
	}
	text, err := os.ReadFile(path)
	listed := map[[2]string]bool{}
	for _, match := range survivorLine.FindAllStringSubmatch(string(text), -1) {
		listed[[2]string(match[1:])] = true
	}
	if err == nil && len(listed) == 0 {
		err = fmt.Errorf("%s lists no survivor: give -only the output of an earlier run", path)
	}
	return func(m mutant) bool { return listed[[2]string{m.file, m.change}] }, err
}

// writeOverlay writes the mutated files into scratch, with a list for go's -overlay.
func writeOverlay(ctx context.Context, name string, files *regexp.Regexp, scratch string) (mutants []mutant, overlay string, err error) {
	p, err := list(ctx, name)
	if err != nil {
		return nil, "", err
	}
	sources := map[string]string{}
	for _, file := range p.GoFiles {
		if !files.MatchString(file) {
			continue
		}
		source, err := os.ReadFile(filepath.Join(p.Dir, file))
		if err != nil {
			return nil, "", err
		}
		sources[file], mutants, err = rewrite(file, string(source), mutants)
		if err != nil {
			return nil, "", err
		}
	}
	if len(mutants) == 0 {
		return nil, "", fmt.Errorf("%s has nothing to mutate: check -files", name)
	}
	sources["mutant_switches.go"] = fmt.Sprintf(switches, p.Name, len(mutants))
	replace := map[string]string{}
	for file, source := range sources {
		replace[filepath.Join(p.Dir, file)] = filepath.Join(scratch, file)
		if err := os.WriteFile(filepath.Join(scratch, file), []byte(source), 0o600); err != nil {
			return nil, "", err
		}
	}
	text, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return nil, "", err
	}
	overlay = filepath.Join(scratch, "overlay.json")
	return mutants, overlay, os.WriteFile(overlay, text, 0o600)
}

type goPackage struct {
	Name, Dir                          string
	GoFiles, TestGoFiles, XTestGoFiles []string
}

func list(ctx context.Context, name string) (p goPackage, err error) {
	text, err := goCommand(ctx, "list", "-json", name)
	if err != nil {
		return p, err
	}
	if err := json.Unmarshal(text, &p); err != nil {
		return p, fmt.Errorf("%s must name exactly one package: %w", name, err)
	}
	return p, nil
}

func goCommand(ctx context.Context, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s: %w", strings.Join(args, " "), err)
	}
	return out, nil
}
