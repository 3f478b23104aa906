// Mkfork makes the patched gVisor and prints the path of a go.work file that
// builds this checkout against it:
//
//	GOWORK=$(go run -trimpath ./internal/cmd/mkfork) go test -trimpath ./stack
//
// With -trimpath, Go's build cache survives a change of the fork's directory.
package main

import (
	"context"
	"fmt"
	"os"

	"github.com/uto-stack/uto-stack/fork"
)

func main() {
	workspace, err := fork.Workspace(context.Background(), ".")
	if err != nil {
		fmt.Fprintln(os.Stderr, "mkfork:", err)
		os.Exit(1)
	}
	fmt.Println(workspace)
}
