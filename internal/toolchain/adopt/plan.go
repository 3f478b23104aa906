package adopt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/fork"
	"github.com/uto-stack/uto-stack/internal/cache"
	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

// A plan is the fork that a module should have.
type plan struct {
	upstream gotool.Source
	omitted  []string          // edits for speed that do not fit
	dirs     map[string]string // in the cache, by the module that each replaces
	// cached is go.mod with the fork in the cache, and file is go.mod with the fork in its place.
	cached, file modFile
	// into is the directory of the module's copy, and files its content. Both are empty for the cache.
	into  string
	files forkdir.Files
}

// plan makes the fork in the cache. A copy gets the extra packages of gVisor too.
func (m module) plan(ctx context.Context, into string, extra []string) (p plan, err error) {
	for _, f := range append(m.work.files(), m.own) {
		if r := replacement(f, gvisorModule); r != nil {
			return p, fmt.Errorf("%s:%d replaces gVisor with %s already: drop that directive", f.Syntax.Name, r.Syntax.Start.Line, r.New)
		}
	}
	upstream, err := m.gvisor(ctx)
	if err != nil {
		return p, err
	}
	p, err = m.planInCache(upstream)
	if err != nil || into == "" {
		return p, err
	}
	packages, err := m.gvisorPackages(ctx, p)
	if err != nil {
		return p, err
	}
	source := forkdir.Source{Version: upstream.Version, Upstream: upstream.Dir, Patched: p.dirs[gvisorModule], Library: p.dirs[libraryModule]}
	p.files, err = source.Files(append(packages, extra...))
	if err != nil {
		return p, err
	}
	p.into = into
	p.files.AddManifest(upstream.Version)
	p.file, err = p.directives(m.own, func(path string) string { return relative(m.dir, filepath.Join(into, dirInCopy[path])) })
	return p, err
}

// patch returns the patched gVisor in the cache, and the edits left out. Tests remember its answers.
var patch = func(upstream gotool.Source) (dir string, omitted []string, err error) {
	dir, err = fork.Netstack(upstream.Dir, upstream.Version)
	if err != nil {
		return "", nil, err
	}
	omitted, err = fork.OmittedEdits(upstream.Dir, upstream.Version)
	return dir, omitted, err
}

func (m module) planInCache(upstream gotool.Source) (p plan, err error) {
	p = plan{upstream: upstream, dirs: map[string]string{}}
	p.dirs[gvisorModule], p.omitted, err = patch(upstream)
	if err != nil {
		return p, err
	}
	if needsLibrary(m.own) && replacement(m.own, libraryModule) == nil {
		p.dirs[libraryModule], err = forkdir.WriteLibrary(upstream.Version)
		if err != nil {
			return p, err
		}
	}
	p.cached, err = p.directives(m.own, func(path string) string { return p.dirs[path] })
	p.file = p.cached
	return p, err
}

func needsLibrary(own modFile) bool {
	return required(own, libraryModule) == "" && own.Module.Mod.Path != libraryModule
}

// directives adds our lines to a go.mod that has none.
func (p plan) directives(own modFile, dirOf func(module string) string) (modFile, error) {
	var lines []string
	if needsLibrary(own) {
		lines = append(lines, gomod.Mark("require "+libraryModule+" "+gomod.NoVersion, ""))
	}
	for _, path := range ourModules {
		if p.dirs[path] != "" {
			lines = append(lines, gomod.Mark("replace "+path+" => "+modfile.AutoQuote(dirOf(path)), "for "+p.upstream.Version))
		}
	}
	raised, err := own.RaiseGo()
	if err != nil {
		return raised, err
	}
	return raised.Append(lines...)
}

// gvisor returns the gVisor that the module selects by itself, or else its
// workspace's, or else the default.
func (m module) gvisor(ctx context.Context) (found gotool.Source, err error) {
	query := []string{"list", "-m", "-e", "-f", "{{.Version}}", gvisorModule}
	version, _, err := m.try(ctx, m.own.Text, query...)
	// A module in a workspace need not build outside it.
	if m.work != nil {
		var shared string
		// The module's replace directive holds for the whole workspace.
		shared, err = m.goCommand(ctx, m.own, query...)
		if err == nil && version != "" && shared != version {
			err = fmt.Errorf("the module selects gVisor %s and its workspace %s, and one fork cannot be both: "+
				"run `go get %s@%s`, or set GOWORK=off for this and for the build", version, shared, gvisorModule, shared)
		}
		version = shared
	}
	// With -e, go list also gives no version if it cannot read a requirement, which may be the one that has gVisor.
	if err == nil && version == "" {
		_, err = m.goCommand(ctx, m.own, "mod", "graph")
	}
	if err != nil {
		return found, err
	}
	version = cmp.Or(version, gvisorversion.Default)
	dirs, err := m.download(ctx, gvisorModule+"@"+version)
	return gotool.Source{Version: version, Dir: dirs[gvisorModule+"@"+version]}, err
}

func (p plan) keep() (err error) {
	for _, dir := range p.dirs {
		err = errors.Join(err, cache.Keep(dir))
	}
	return err
}

func (p plan) describe(m module) string {
	text := fmt.Sprintf("%s uses the patched gVisor %s", m.path("go.mod"), p.upstream.Version)
	if p.into != "" {
		text += " in " + relative(m.dir, p.into)
	}
	if !gvisorversion.Works(p.upstream.Version) {
		text += ", which is untested; " + gvisorversion.Advice(p.upstream.Version)
	}
	if len(p.omitted) > 0 {
		text += "\nleft out, as they serve only speed and do not fit this gVisor: the edits " + strings.Join(p.omitted, ", ")
	}
	return text
}
