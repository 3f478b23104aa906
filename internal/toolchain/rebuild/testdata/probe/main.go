// Probe rebuilds itself, reports what it was given, and exits with status 7.
package main

import (
	"fmt"
	"io"
	"os"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild/patched"
)

func main() {
	rebuild.Main()
	input, _ := io.ReadAll(os.Stdin)
	fmt.Fprintf(os.NewFile(3, "report"), "%t %t %q %q %q", patched.Patched(), tagged, os.Args[1:], os.Environ(), input)
	os.Exit(7)
}
