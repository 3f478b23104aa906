package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A suite is the test binary of one package, and the directory that it runs in.
type suite struct{ binary, dir string }

// A test is a top-level test, as it ran with no mutant on.
type test struct {
	suite
	name string
	// cost is processor time, which other work on the machine does not stretch.
	cost    time.Duration
	elapsed time.Duration
}

// command limits memory to 2 GiB, as a mutant may allocate in an endless loop.
func (s suite) command(ctx context.Context, variable string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "sh", append([]string{"-c", `ulimit -d 2097152; exec "$0" "$@"`, s.binary}, args...)...)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), variable)
	return cmd
}

// trace runs each test alone, and adds it to the list of each mutant that it reaches.
func (s suite) trace(ctx context.Context, skip func(string) bool, reachedBy [][]test) error {
	log := s.binary + ".log"
	names, err := s.command(ctx, "MUTANT=", "-test.list=^(Test|Fuzz|Example)").Output()
	if err != nil {
		return fmt.Errorf("listing the tests in %s: %w", s.dir, err)
	}
	for _, name := range slices.DeleteFunc(strings.Fields(string(names)), skip) {
		if err := os.WriteFile(log, nil, 0o600); err != nil {
			return err
		}
		cmd, start := s.command(ctx, "MUTANT_LOG="+log, "-test.timeout=10m", "-test.run=^"+name+"$"), time.Now()
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s fails with no mutant on, so mend it or name it in -skip: %w\n%s", name, err, out)
		}
		t := test{s, name, cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), time.Since(start)}
		reached, err := os.ReadFile(log)
		if err != nil {
			return err
		}
		for field := range strings.FieldsSeq(string(reached)) {
			id, err := strconv.Atoi(field)
			if err != nil {
				return err
			}
			reachedBy[id] = append(reachedBy[id], t)
		}
	}
	return nil
}

// try runs tests on a mutant, cheapest first, until one fails or their cost would pass
// the budget. It returns how many passed, and whether one failed or hung.
func try(ctx context.Context, id int, tests []test, budget time.Duration) (passed int, killed bool) {
	slices.SortFunc(tests, func(a, b test) int { return cmp.Compare(a.cost, b.cost) })
	var spent time.Duration
	for i, t := range tests {
		spent += t.cost
		if spent > budget && i > 0 {
			tests = tests[:i]
			break
		}
	}
	// A process costs more than most tests do, so they run in batches that double.
	for size := 8; passed < len(tests); size *= 2 {
		batch := tests[passed:min(passed+size, len(tests))]
		if !passes(ctx, id, batch) {
			return passed, true
		}
		passed += len(batch)
	}
	return passed, false
}

func passes(ctx context.Context, id int, batch []test) bool {
	var suites []suite
	names, timeout := map[suite][]string{}, time.Second
	for _, t := range batch {
		if names[t.suite] == nil {
			suites = append(suites, t.suite)
		}
		names[t.suite] = append(names[t.suite], t.name)
		timeout += 5 * t.elapsed
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return !slices.ContainsFunc(suites, func(s suite) bool {
		pattern := "-test.run=^(" + strings.Join(names[s], "|") + ")$"
		return s.command(ctx, "MUTANT="+strconv.Itoa(id), "-test.failfast", pattern).Run() != nil
	})
}
