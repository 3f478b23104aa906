package export

import (
	"path"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/imports"
)

const netstack = "pkg/tcpip"

// needsLinux matches the packages of netstack that call Linux. gVisor does not mark all of their
// files, or those of the packages beneath them, so `go build ./...` would fail on other systems.
var needsLinux = regexp.MustCompile(`/` + netstack + `/(nftables|link/(fdbased|sharedmem|stopfd|tun|xdp))\b`)

// netstackPackages returns the directories of gVisor that netstack and the library need,
// and those of them that serve every system.
func netstackPackages(s forkdir.Source) (all, portable []string, err error) {
	roots, err := imports.OfModule(path.Join(gvisorversion.Module, netstack), filepath.Join(s.Patched, netstack))
	if err != nil {
		return nil, nil, err
	}
	roots = append(roots, forkdir.LibraryModule+"/stack")
	dirs := map[string]string{gvisorversion.Module: s.Patched, forkdir.LibraryModule: s.Library}
	graph := imports.Graph{Dir: func(module string) (string, error) { return dirs[module], nil }}
	all, err = graph.Within(gvisorversion.Module, roots)
	if err != nil {
		return nil, nil, err
	}
	portable, err = graph.Within(gvisorversion.Module, slices.DeleteFunc(roots, needsLinux.MatchString))
	return all, portable, err
}

var buildConstraint = regexp.MustCompile(`(?m)^//go:build (.*)$`)

// forLinuxOnly adds a build constraint to a Go file.
func forLinuxOnly(source []byte) []byte {
	if !buildConstraint.Match(source) {
		return append([]byte("//go:build linux\n\n"), source...)
	}
	return buildConstraint.ReplaceAll(source, []byte("//go:build linux && ($1)"))
}
