package rebuild

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/gotool"
)

const (
	modulePath  = "github.com/uto-stack/uto-stack"
	packagePath = modulePath + "/internal/toolchain/rebuild"
)

// A build is the go command that makes the running program again.
type build struct {
	module debug.Module
	name   string // of the program's file
	pkg    string
	args   []string
	env    []string
}

func commandBuild(info *debug.BuildInfo) build {
	b := newBuild(info, "build")
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-cover", Value: "true"}) {
		b.args = append(b.args, "-cover")
	}
	return b
}

func testBuild(info *debug.BuildInfo, coverMode string, testArgs []string) build {
	b := newBuild(info, "test", "-c", "-vet=off")
	b.pkg = strings.TrimSuffix(b.pkg, ".test")
	if coverMode != "" {
		b.args = append(b.args, "-covermode="+coverMode)
	}
	// Only a build with -fuzz has the counters that guide the fuzzer.
	if slices.ContainsFunc(testArgs, func(arg string) bool { return strings.HasPrefix(arg, "-test.fuzz=") }) {
		b.args = append(b.args, "-fuzz=.")
	}
	return b
}

func newBuild(info *debug.BuildInfo, verb ...string) build {
	b := build{module: info.Main, name: filepath.Base(info.Path), pkg: info.Path}
	b.args = slices.Concat(verb, []string{"-trimpath", "-mod=readonly", "-buildvcs=false"})
	ldflags := fmt.Sprintf("-X %[1]s.rebuilt=true -X %[1]s.originalVersion=%s", packagePath, info.Main.Version)
	for _, setting := range info.Settings {
		switch key := setting.Key; {
		case key == "-ldflags":
			ldflags = setting.Value + " " + ldflags
		case slices.Contains([]string{"-race", "-msan", "-asan", "-tags", "-gcflags", "-asmflags"}, key):
			b.args = append(b.args, key+"="+setting.Value)
		case key == "CGO_ENABLED", strings.HasPrefix(key, "GO"):
			b.env = append(b.env, key+"="+setting.Value)
		}
	}
	b.args = append(b.args, "-ldflags="+ldflags)
	return b
}

// program returns the path of the patched program, and builds it if the cache
// does not have it. It tells the user which of the two it does.
func (b build) program(ctx context.Context, user io.Writer) (string, error) {
	source, key, err := b.locate(ctx)
	if err != nil {
		return "", err
	}
	cached := true
	dir, err := cache.Dir("bin", key, func(draft string) error {
		cached = false
		fmt.Fprintf(user, "uto-stack: gVisor is unpatched: rebuilding %s once against the fork\n", b.name)
		return b.run(ctx, source, filepath.Join(draft, b.name))
	})
	if err != nil {
		return "", err
	}
	if cached {
		fmt.Fprintf(user, "uto-stack: gVisor is unpatched: running %s as rebuilt against the fork\n", b.name)
	}
	return filepath.Join(dir, b.name), nil
}

// locate returns the source, and the key in the cache. That covers the running program and the
// source too: the glue, and all that only the glue calls, leave no trace in an unpatched program.
func (b build) locate(ctx context.Context) (source, key string, err error) {
	source, err = findSource(ctx, b.module)
	if err != nil {
		return "", "", err
	}
	self, err := os.Executable()
	if err != nil {
		return "", "", err
	}
	program, err := hashFile(self)
	if err != nil {
		return "", "", err
	}
	code, err := hashSource(source)
	return source, cache.Key(slices.Concat([]string{program, code, b.pkg}, b.args, b.env)...), err
}

func (b build) run(ctx context.Context, source, output string) error {
	// The source makes its own fork: it may be newer than this program.
	workspace, err := gotool.Run(ctx, source, b.env, "run", "-trimpath", "-mod=readonly", "./internal/cmd/mkfork")
	if err != nil {
		return err
	}
	env := slices.Concat(b.env, []string{"GOWORK=" + workspace})
	_, err = gotool.Run(ctx, source, env, slices.Concat(b.args, []string{"-o", output, b.pkg})...)
	return err
}
