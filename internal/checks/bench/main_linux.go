// Command bench runs one of the benchmarks of docs/performance.md, and prints its
// figures in Markdown. `make bench-NAME` builds what that one needs, and runs it.
package main

import (
	"flag"
	"log"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/bench/picture"
	"github.com/uto-stack/uto-stack/internal/checks/bench/roam"
)

// A subcommand declares its flags, and returns what to run once they are parsed.
var subcommands = map[string]func() (run func() error){
	"cost":       cost,
	"keystrokes": keystrokes,
	"population": simulatePopulation,
	"random":     random,
	"pairs":      pairs,
	"paths":      paths,
	"plot":       picture.Command,
	"roam":       roam.Command,
	"sandbox":    sandbox,
}

func main() {
	log.SetFlags(0)
	roam.PlayRole(os.Args[1:])
	if len(os.Args) < 2 || subcommands[os.Args[1]] == nil {
		log.Fatal("bench: name one of ", strings.Join(slices.Sorted(maps.Keys(subcommands)), ", "))
	}
	log.SetPrefix("bench " + os.Args[1] + ": ")
	run := subcommands[os.Args[1]]()
	_ = flag.CommandLine.Parse(os.Args[2:]) // It exits on an error.
	if flag.NArg() > 0 {
		log.Fatalf("%q is no flag: -h lists them", flag.Arg(0))
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}
