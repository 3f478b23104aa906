package runsc

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// usualRoots are where Docker, containerd, runsc itself and "uto-stack run"
// keep the state of a runtime.
var usualRoots = []string{
	"/run/docker/runtime-*/*", "/run/containerd/runsc/*", "/run/containerd/runc/*",
	"/run/runsc", "/run/uto-stack/*/runsc",
}

// Locate finds a container by its ID, its name in Docker or the start of its
// ID, in that order. An empty root means the usual ones.
func Locate(ctx context.Context, name, root string) (Container, error) {
	roots := []string{root}
	if root == "" {
		roots = nil
		for _, pattern := range usualRoots {
			found, _ := filepath.Glob(pattern)
			roots = append(roots, found...)
		}
	}
	all := containersIn(roots)
	where := func(matches func(id string) bool) []Container {
		return slices.DeleteFunc(slices.Clone(all), func(c Container) bool { return !matches(c.ID) })
	}
	found := where(func(id string) bool { return id == name })
	if len(found) == 0 && len(all) > 0 {
		if known := dockerID(ctx, name); known != "" {
			found = where(func(id string) bool { return id == known })
		} else {
			found = where(func(id string) bool { return strings.HasPrefix(id, name) })
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return Container{}, fmt.Errorf("%d containers match %q: give more of the ID, or add --root", len(found), name)
	case os.Geteuid() != 0:
		return Container{}, fmt.Errorf("container %q is not to be seen, as runtimes keep their state for root: run this with sudo", name)
	}
	return Container{}, fmt.Errorf("no container %q runs in uto-runsc: check its name and runtime, or give the runtime's state directory with --root", name)
}

func containersIn(roots []string) (all []Container) {
	for _, root := range roots {
		files, _ := os.ReadDir(root)
		for _, file := range files {
			if id, ok := stateFileID(file.Name()); ok {
				all = append(all, Container{Root: root, ID: id})
			}
		}
	}
	return all
}

// dockerID is empty if there is no Docker, or it knows no such container.
func dockerID(ctx context.Context, name string) string {
	id, _ := exec.CommandContext(ctx, "docker", "container", "inspect", "--format={{.Id}}", "--", name).Output()
	return strings.TrimSpace(string(id))
}
