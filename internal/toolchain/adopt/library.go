package adopt

import (
	"fmt"
	"io/fs"
	"strings"

	utostack "github.com/uto-stack/uto-stack"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/gomod"
)

// writeLibrary returns the directory of a module with the library's packages.
// It requires only the gVisor that the adopter has, whose own requirements
// cover the rest, so it raises no version.
func writeLibrary(gvisorVersion string) (string, error) {
	files := forkdir.Files{
		"go.mod": fmt.Appendf(nil, "module %s\n\ngo %s\n\nrequire %s %s\n", libraryModule, gomod.LeastGo, gvisorModule, gvisorVersion),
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
