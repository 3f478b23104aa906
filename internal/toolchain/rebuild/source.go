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

	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/gotool"
)

var errNoSource = errors.New("its source is not to be found: run it from a checkout of uto-stack")

// findSource returns the root of the module that the program was built from.
// Nothing ties that to the program but a path and a name, and it will be run,
// so it must not be another user's to change.
func findSource(ctx context.Context, module debug.Module) (root string, err error) {
	// With -trimpath the program does not know where it was built.
	err = errNoSource
	if _, file, _, _ := runtime.Caller(0); filepath.IsAbs(file) {
		root, err = searchCheckout(filepath.Dir(file))
	}
	switch {
	case err == nil:
		return root, nil
	case module.Sum != "": // go install fetched the module, perhaps for another user
		root, err = gotool.Download(ctx, module.Path, module.Version)
		if err == nil {
			root, err = filepath.EvalSymlinks(root)
		}
		if err != nil {
			return "", err
		}
		return root, checkSource(root)
	case errors.Is(err, errNoSource):
		self, _ := os.Executable()
		return searchCheckout(filepath.Dir(self), ".")
	}
	return "", err
}

// searchCheckout returns the first checkout around one of dirs.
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
			return root, checkSource(root)
		}
	}
	return "", errNoSource
}

func checkSource(root string) error {
	if err := cache.CheckSource(root); err != nil {
		return fmt.Errorf("will not build from %s: %w: use a checkout that only you and root can change", root, err)
	}
	return nil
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
