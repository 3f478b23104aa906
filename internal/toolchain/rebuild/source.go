package rebuild

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/internal/toolchain/cache"
	"github.com/uto-stack/uto-stack/internal/toolchain/gotool"
)

var errNoSource = errors.New("its source is not to be found: run it from a checkout of uto-stack")

// findSource returns the root of the module that the program was built from.
func findSource(ctx context.Context, module debug.Module) (string, error) {
	if _, file, _, _ := runtime.Caller(0); filepath.IsAbs(file) {
		if root, ok := checkoutAround(filepath.Dir(file)); ok {
			return root, nil
		}
	}
	// A checksum means that go install fetched the module.
	if module.Sum != "" {
		return gotool.Download(ctx, module.Path, module.Version)
	}
	// With -trimpath the program does not know where it was built.
	self, _ := os.Executable()
	return searchCheckout(filepath.Dir(self), ".")
}

// searchCheckout returns the first checkout around one of dirs. Nothing ties
// it to the program but its name, so it must not be another user's to change.
func searchCheckout(dirs ...string) (string, error) {
	for _, dir := range dirs {
		dir, err := filepath.Abs(dir)
		if err == nil {
			dir, err = filepath.EvalSymlinks(dir)
		}
		if err != nil {
			continue
		}
		if root, ok := checkoutAround(dir); ok {
			if err := cache.CheckPrivate(root); err != nil {
				return "", fmt.Errorf("will not build from %s: %w: build without -trimpath", root, err)
			}
			return root, nil
		}
	}
	return "", errNoSource
}

func checkoutAround(dir string) (root string, ok bool) {
	root, err := gotool.ModuleRoot(dir)
	if err != nil {
		return "", false
	}
	text, _ := os.ReadFile(filepath.Join(root, "go.mod")) // What cannot be read names no module.
	return root, modfile.ModulePath(text) == modulePath
}

// hashSource sums the Go files and the requirements of the module at root.
func hashSource(root string) (string, error) {
	var parts []string
	err := fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		switch hidden := name != "." && strings.HasPrefix(filepath.Base(name), "."); {
		case errors.Is(err, fs.ErrPermission), hidden && entry.IsDir():
			return fs.SkipDir
		case err != nil:
			return err
		case hidden, entry.IsDir(), name != "go.mod" && !strings.HasSuffix(name, ".go"):
			return nil
		}
		sum, err := hashFile(filepath.Join(root, name))
		parts = append(parts, name, sum)
		return err
	})
	return cache.Key(parts...), err
}

func hashFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, file)
	return string(sum.Sum(nil)), err
}
