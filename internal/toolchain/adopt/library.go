package adopt

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	utostack "github.com/uto-stack/uto-stack"
	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/gomod"
)

// writeLibrary returns the directory of a module with the library's packages.
// It requires only the gVisor that the adopter has, whose own requirements
// cover the rest, so it raises no version.
func writeLibrary(gvisorVersion string) (string, error) {
	files := map[string]string{
		"go.mod": fmt.Sprintf("module %s\n\ngo %s\n\nrequire %s %s\n", libraryModule, gomod.LeastGo, gvisorModule, gvisorVersion),
	}
	err := fs.WalkDir(utostack.Library, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(name, "_test.go") {
			return err
		}
		text, err := utostack.Library.ReadFile(name)
		files[name] = string(text)
		return err
	})
	if err != nil {
		return "", err
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(files)) {
		parts = append(parts, name, files[name])
	}
	return cache.Dir("library", cache.Key(parts...), func(draft string) error {
		for name, text := range files {
			path := filepath.Join(draft, name)
			if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
				return err
			}
			if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
				return err
			}
		}
		return nil
	})
}
