package main

import (
	"cmp"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

const benchstat = "golang.org/x/perf/cmd/benchstat@v0.0.0-20260908200009-22c9c6c9d4da"

// work is the benchmarks of package cost that one subject runs.
type work struct{ subject, pattern string }

var (
	eachRound = []work{
		{"stock", "Memory|PlainTUN|LongFat"}, {"off", "Memory|PlainTUN"}, {"full", "Memory|PlainTUN|LongFat|EndpointAck|Relay"},
		{"linux", "Relay"}, {"slirp4netns", "Relay"}, {"pasta", "Relay"}, {"congestion", "Ack"},
	}
	// These are slow, and their differences dwarf the noise.
	onlyOnce = []work{{"off", "EndpointAck"}, {"full", "Crowd"}}
	// Some versions of pasta reset a connection under this load, so a rival may fail.
	rivalRelays = []string{"slirp4netns", "pasta"}
)

// cost runs the Go benchmarks of each subject in turns, and compares them with benchstat.
func cost() func() error {
	bin := binFlag()
	rounds := flag.Int("rounds", 6, "the turns of each subject")
	return func() error {
		for _, tool := range rivalRelays {
			if _, err := exec.LookPath(tool); err != nil {
				return fmt.Errorf("%s is missing: install slirp4netns and passt", tool)
			}
		}
		var results []byte
		all := append(slices.Repeat(eachRound, max(*rounds, 0)), onlyOnce...)
		for i, w := range all {
			log.Printf("%d/%d %s", i+1, len(all), w.subject)
			cmd, column := turn(*bin, w.subject, w.pattern, "0.5s"), w.subject
			if w.subject == "congestion" {
				cmd, column = exec.Command(filepath.Join(*bin, "congestion.test"), "-test.run=None", "-test.bench", w.pattern, "-test.benchtime=0.2s"), "full"
			}
			text, err := cmd.CombinedOutput()
			if err != nil && !slices.Contains(rivalRelays, w.subject) {
				return fmt.Errorf("%v: %w\n%s", cmd, err, text)
			} else if err != nil {
				log.Printf("%s failed, and has a sample less", w.subject)
			}
			results = fmt.Appendf(results, "tcp: %s\n%s\n", column, text)
		}
		file := filepath.Join(*bin, "bench.txt")
		if err := os.WriteFile(file, results, 0o644); err != nil {
			return err
		}
		cmd := exec.Command(cmp.Or(os.Getenv("GO"), "go"), "run", benchstat, "-col", "tcp", file)
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), "GOWORK=off"), os.Stdout, os.Stderr
		return cmd.Run()
	}
}

func binFlag() *string {
	return flag.String("bin", "./bin", "the `directory` with uto-stack and the programs of make bench-binaries")
}

// turn prepares one run of the benchmarks of package cost.
func turn(bin, subject, pattern, length string) *exec.Cmd {
	program := "/bench-fork.test"
	if subject == "stock" {
		program = "/bench-stock.test"
	}
	return exec.Command(bin+program, "-tcp", subject, "-command", bin+"/uto-stack", "-test.run=None", "-test.bench", pattern, "-test.benchtime", length)
}
