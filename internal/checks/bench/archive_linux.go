package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// archive holds raw results under a row's name, a space, and a sender's.
type archive[T any] struct {
	results            map[string]T
	save, reuse, again *string
}

func archiveFlags[T any]() *archive[T] {
	return &archive[T]{
		save:  flag.String("save", "", "write the raw results to this `file`"),
		reuse: flag.String("reuse", "", "run only what this `file` from -save lacks"),
		again: flag.String("again", "", "the `senders` to run in spite of -reuse, with commas between"),
	}
}

// open reads what is to be reused, once.
func (a *archive[T]) open() error {
	if a.results != nil {
		return nil
	}
	a.results = map[string]T{}
	if *a.reuse == "" {
		return nil
	}
	text, err := os.ReadFile(*a.reuse)
	if err == nil {
		err = json.Unmarshal(text, &a.results)
	}
	if err != nil || a.results == nil {
		return errors.Join(err, errors.New("give -reuse a file that this benchmark wrote with -save"))
	}
	for sender := range strings.FieldsFuncSeq(*a.again, func(r rune) bool { return r == ',' }) {
		before := len(a.results)
		maps.DeleteFunc(a.results, func(name string, _ T) bool { return strings.HasSuffix(name, " "+sender) })
		if len(a.results) == before {
			return fmt.Errorf("%s has no results of %q: give -again only senders that it has", *a.reuse, sender)
		}
	}
	return nil
}

func (a *archive[T]) write() error {
	if *a.save == "" {
		return nil
	}
	text, err := json.Marshal(a.results)
	if err != nil {
		return err
	}
	return os.WriteFile(*a.save, text, 0o600)
}

// racer runs the races that its archive lacks.
type racer struct {
	*archive[[]race.Result]
	load *int64
}

func racerFlags() racer {
	return racer{archiveFlags[[]race.Result](), flag.Int64("load", 100*int64(runtime.NumCPU()), "the most `Mbit/s` of paths that run side by side; 1 runs each race alone")}
}

func (r racer) run(lines []line, pcapDir string) error {
	if *r.load < 1 || *r.load > 1e6 {
		return errors.New("-load is out of range: give 1 to 1000000")
	}
	if err := r.open(); err != nil {
		return err
	}
	for i, l := range lines {
		lines[i].done = copy(l.results, r.results[l.String()])
	}
	// A file that cannot be written should fail before the races.
	if err := r.write(); err != nil {
		return err
	}
	if err := raceAll(lines, emulator.Rate(*r.load)*mbit, pcapDir); err != nil {
		return err
	}
	for _, l := range lines {
		if l.done < len(l.results) {
			r.results[l.String()] = l.results
		}
	}
	return r.write()
}
