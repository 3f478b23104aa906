package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// shortNames are the rows' names for two traces of Mahimahi's repository.
var shortNames = map[string]string{"Verizon-LTE-short": "lte-verizon", "ATT-LTE-driving-2016": "lte-att"}

// rowName matches what can stand in -rows and in a Markdown cell.
var rowName = regexp.MustCompile(`^[\pL\pN_.+-]+$`)

// stretch is how much of a trace one row plays.
const stretch = 20 * sec

// withTraces adds rows for each trace in a directory, if one is given: up to
// so many stretches, evenly spread. All but the first are named by their start.
func withTraces(all []row, dir string, stretches int) ([]row, error) {
	if dir == "" {
		return all, nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, fmt.Errorf("%w: give -traces a directory of Mahimahi traces", err)
	}
	before := len(all)
	for _, entry := range entries {
		name, ok := strings.CutSuffix(entry.Name(), ".down")
		if !ok {
			continue
		}
		path, name := filepath.Join(dir, entry.Name()), cmp.Or(shortNames[name], name)
		if !rowName.MatchString(name) || slices.Contains(names(all), name) {
			return nil, fmt.Errorf("%q cannot name a row: give the file a name that no row has, of letters, digits and hyphens", path)
		}
		trace, err := readTrace(path)
		if err != nil {
			return nil, err
		}
		all = append(all, traced(name, trace))
		cut := trace.Cut(stretch)
		for i, count := 1, min(stretches, len(cut)); i < count; i++ {
			at := i * len(cut) / count
			all = append(all, traced(fmt.Sprintf("%s+%ds", name, at*int(stretch/sec)), cut[at]))
		}
	}
	if len(all) == before {
		return nil, fmt.Errorf("%s has no file named *.down: give -traces a directory of Mahimahi traces", dir)
	}
	return all, nil
}

// readTrace loads a scenario that names the trace, so that a file means here
// what it means to the lab.
func readTrace(path string) (*emulator.Trace, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp("", "trace-*.yaml")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	_, err = fmt.Fprintf(file, "{version: 1, duration: 1s, path: {trace: %q}, flows: [{from: client}]}", path)
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, err
	}
	s, err := scenario.Load(file.Name())
	return s.Path.Up.Trace, err
}
