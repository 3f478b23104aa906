// Package rebuild lets a plain go run, go install or go test work: a program
// that finds itself linked with unpatched gVisor builds itself against the
// fork, and gives its process over to the result.
package rebuild

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild/patched"
)

// The linker sets these in a rebuilt program, and the version in a release too.
// Unlike a variable in the environment, they do not reach the program's children.
var (
	rebuilt         string
	originalVersion string
)

// Main is the first call of a command. It returns only in a patched program.
func Main() {
	if !patched.Patched() {
		fail(replaceProcess(false), "make build")
	}
}

// Test is the body of a TestMain. It runs the tests against the patched gVisor
// and exits.
func Test(m *testing.M) {
	if !patched.Patched() {
		fail(replaceProcess(true), "make test")
	}
	os.Exit(m.Run())
}

// Version returns the version of the program's own module, which a rebuild
// would otherwise lose. It is "(devel)" if the build did not record one.
func Version() string {
	if originalVersion != "" {
		return originalVersion
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func fail(err error, alternative string) {
	fmt.Fprintf(os.Stderr, "uto-stack: gVisor is unpatched and the rebuild failed (%q needs none): %v\n", alternative, err)
	os.Exit(1)
}

// replaceProcess returns only if it fails. Inherited descriptors are not
// close-on-exec, so the new program has them too.
func replaceProcess(isTest bool) error {
	if rebuilt != "" {
		return errors.New("the rebuilt program is unpatched too: the glue in fork/_glue does not implement bridge.Endpoint")
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return errors.New("the program has no build information: build it with the go command")
	}
	b, args := commandBuild(info), os.Args[1:]
	if isTest {
		b, args = testBuild(info, testing.CoverMode(), args), withoutTestLog(args)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	program, err := b.program(ctx, os.Stderr)
	stop()
	if err != nil {
		return err
	}
	// The fuzzer starts its workers from argument 0, so that names the new program.
	err = syscall.Exec(program, append([]string{program}, args...), os.Environ())
	return fmt.Errorf("running %s: %w", program, err)
}

// withoutTestLog keeps go test from caching the result. It would file it under
// the unpatched binary, which a change to the glue leaves as it is.
func withoutTestLog(args []string) []string {
	return slices.DeleteFunc(slices.Clone(args), func(arg string) bool {
		return strings.HasPrefix(arg, "-test.testlogfile=")
	})
}
