package fork

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
)

const gvisorModule = gvisorversion.Module

// An upstream is one version of gVisor, as the module cache has it.
type upstream struct{ version, dir string }

// A module is what go list -m says of one.
type module struct {
	Path, Version, Dir, GoVersion string
	Replace                       *module
	Error                         *struct{ Err string }
}

// findUpstream returns the gVisor that the module around dir selects or, if
// there is none, the one that this program was built with.
func findUpstream(ctx context.Context, dir string) (upstream, error) {
	selected, err := selectedGVisor(ctx, dir)
	if err != nil {
		return upstream{}, err
	}
	found := upstream{selected.Version, selected.Dir}
	if selected.Replace != nil {
		// A directory has no version, and is most likely an earlier fork.
		found = upstream{version: cmp.Or(selected.Replace.Version, selected.Version)}
		if selected.Replace.Version != "" && selected.Replace.Path != gvisorModule {
			return upstream{}, fmt.Errorf("go.mod replaces gVisor with %s, which this cannot patch: drop that replace directive", selected.Replace.Path)
		}
	}
	if found.version == "" {
		found.version = gotool.LinkedVersion(gvisorModule)
	}
	if found.version == "" {
		return upstream{}, fmt.Errorf("no version of gVisor is selected: run this in a module that requires %s", gvisorModule)
	}
	if found.dir == "" {
		found.dir, err = gotool.Download(ctx, gvisorModule, found.version)
	}
	return found, err
}

// selectedGVisor returns the zero module if nothing around dir needs gVisor.
func selectedGVisor(ctx context.Context, dir string) (module, error) {
	if _, err := gotool.ModuleRoot(dir); errors.Is(err, gotool.ErrNoModule) {
		return module{}, nil
	} else if err != nil {
		return module{}, err
	}
	// With -e, a module that is not a dependency is an answer and no failure.
	selected, err := listModule(ctx, dir, "-e", gvisorModule)
	switch {
	case err != nil:
		return module{}, err
	case selected.Version == "":
		if selected.Error != nil && !strings.Contains(selected.Error.Err, "not a known dependency") {
			return module{}, errors.New(selected.Error.Err)
		}
		return module{}, nil
	case selected.Dir != "" || selected.Replace != nil:
		return selected, nil
	}
	// Fetched from inside the module, gVisor is checked against its go.sum.
	if _, err := gotool.Run(ctx, dir, nil, "mod", "download", gvisorModule); err != nil {
		return module{}, err
	}
	return listModule(ctx, dir, gvisorModule)
}

func listModule(ctx context.Context, dir string, args ...string) (module, error) {
	var listed module
	// An explicit -mod keeps go.mod as it is, and looks past a vendor directory.
	out, err := gotool.Run(ctx, dir, nil, slices.Concat([]string{"list", "-mod=readonly", "-m", "-json"}, args)...)
	if err == nil {
		err = json.Unmarshal([]byte(out), &listed)
	}
	return listed, err
}
