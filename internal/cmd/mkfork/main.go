// Mkfork makes the patched gVisor and prints the path of a go.work file that
// builds this checkout against it:
//
//	GOWORK=$(go run -trimpath ./internal/cmd/mkfork) go test -trimpath ./stack
//
// With -trimpath, Go's build cache survives a change of the fork's directory.
//
// With -gvisor VERSION, the workspace has that version in place of go.mod's.
//
// With -netstack VERSION, it patches only netstack, in that version of gVisor,
// and prints the directory of the result.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"

	"github.com/uto-stack/uto-stack/fork"
	"github.com/uto-stack/uto-stack/internal/gotool"
)

func main() {
	version := flag.String("netstack", "", "patch only netstack, in this `version` of gVisor, and print its directory")
	gvisor := flag.String("gvisor", "", "patch this `version` of gVisor in place of go.mod's")
	flag.Parse()
	path, err := makeFork(context.Background(), *gvisor, *version)
	if err != nil {
		fmt.Fprintln(os.Stderr, "mkfork:", err)
		os.Exit(1)
	}
	fmt.Println(path)
}

func makeFork(ctx context.Context, gvisor, version string) (string, error) {
	if version == "" {
		return fork.WorkspaceOn(ctx, ".", gvisor)
	}
	source, err := gotool.Download(ctx, "gvisor.dev/gvisor", version)
	if err != nil {
		return "", err
	}
	omitted, err := fork.OmittedEdits(source, version)
	if err != nil {
		return "", err
	}
	for _, name := range omitted {
		fmt.Fprintf(os.Stderr, "mkfork: left out the edit %q, which does not fit and serves only speed\n", name)
	}
	return fork.Netstack(source, version)
}
