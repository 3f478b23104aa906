// Command mkplot turns the output of "uto-stack lab run --json" into a plot of
// goodput, in SVG. See docs/images/README.md.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/report"
)

func main() {
	log.SetFlags(0)
	var r lab.Report
	if err := json.NewDecoder(os.Stdin).Decode(&r); err != nil {
		log.Fatalf("mkplot: no report on standard input (%v): pipe in uto-stack lab run NAME --json", err)
	}
	if err := report.WriteGoodput(os.Stdout, &r); err != nil {
		log.Fatal("mkplot: ", err)
	}
}
