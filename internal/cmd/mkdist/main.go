// Mkdist writes the release archives and their checksums. Run it from the root
// of a checkout, as "make dist" does. The same source, version and Go release
// give the same bytes, whoever builds them and wherever.
package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A version becomes part of a file's name and of a linker flag.
var validVersion = regexp.MustCompile(`^[0-9A-Za-z][0-9A-Za-z.+_~-]*$`)

func main() {
	version := flag.String("version", "", "what the archives are named for, and uto-stack version prints")
	out := flag.String("out", "dist", "the directory to write")
	var newer gvisor
	flag.StringVar(&newer.version, "newer-gvisor", "", "the `version` of gVisor for the runtime in "+newerDir)
	flag.StringVar(&newer.goVersion, "newer-go", "", "the `version` of Go that builds it")
	flag.Parse()
	if err := release(context.Background(), *version, newer, flag.Args(), *out); err != nil {
		fmt.Fprintln(os.Stderr, "mkdist:", err)
		os.Exit(1)
	}
}

func release(ctx context.Context, version string, newer gvisor, archs []string, out string) error {
	if !validVersion.MatchString(version) {
		return fmt.Errorf("%q is no version: set VERSION to letters, digits and .+_~-, such as v1.2.3", version)
	}
	if len(archs) == 0 || slices.ContainsFunc(archs, func(arch string) bool { return arch != "amd64" && arch != "arm64" }) {
		return errors.New("gVisor runs on amd64 and arm64: set ARCHS to one or both")
	}
	scratch, err := os.MkdirTemp("", "mkdist")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	pinned, err := gvisor{}.prepare(ctx, filepath.Join(scratch, "pinned"))
	if err != nil {
		return err
	}
	later, err := newer.prepare(ctx, filepath.Join(scratch, "newer"))
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums strings.Builder
	for _, t := range targets(version, archs) {
		files, err := t.contents(ctx, pinned, later)
		if err != nil {
			return err
		}
		name, suffix, write := fmt.Sprintf("uto-stack_%s_%s_%s", version, t.system, t.arch), ".tar.gz", pack
		if t.system == "windows" {
			suffix, write = ".zip", packZip
		}
		archive, err := write(name, files)
		if err != nil {
			return err
		}
		path := filepath.Join(out, name+suffix)
		if err := os.WriteFile(path, archive, 0o644); err != nil {
			return err
		}
		fmt.Println(path)
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(archive), filepath.Base(path))
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), []byte(sums.String()), 0o644)
}
