// Command benchplot draws where this stack wins, ties and loses against Linux. It reads
// the Markdown that "make bench-paths" prints, and writes SVG. See docs/images/README.md.
package main

import (
	"io"
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	text, err := io.ReadAll(os.Stdin)
	var rows []row
	if err == nil {
		rows, err = readRows(string(text))
	}
	if err == nil {
		err = writePicture(os.Stdout, rows)
	}
	if err != nil {
		log.Fatal("benchplot: ", err)
	}
}
