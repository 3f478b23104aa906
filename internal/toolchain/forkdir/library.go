package forkdir

import (
	"fmt"
	"io/fs"
	"strings"

	utostack "github.com/uto-stack/uto-stack"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

const (
	// LibraryModule is the path of this module.
	LibraryModule = "github.com/uto-stack/uto-stack"
)

// WriteLibrary returns the directory of a module with the library's packages.
// It requires only the gVisor that the adopter has, whose own requirements
// cover the rest, so it raises no version.
func WriteLibrary(gvisorVersion string) (string, error) {
	files := Files{
		"go.mod": fmt.Appendf(nil, "module %s\n\ngo %s\n\nrequire %s %s\n", LibraryModule, gomod.LeastGo, gvisorversion.Module, gvisorVersion),
	}
	err := fs.WalkDir(utostack.Library, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(name, "_test.go") {
			return err
		}
		files[name], err = utostack.Library.ReadFile(name)
		return err
	})
	if err != nil {
		return "", err
	}
	return files.Cache("library")
}
