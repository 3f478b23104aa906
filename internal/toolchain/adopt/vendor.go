package adopt

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/gotool"
	"github.com/uto-stack/uto-stack/internal/toolchain/adopt/forkdir"
)

const vendorList = "modules.txt"

// vendored is the next content of a vendor directory: files, and over them the present ones that are kept.
type vendored struct {
	dir   string
	files forkdir.Files
	kept  []string
	// edited are the present files of the fork that somebody has changed or added.
	edited []string
	// untidy is set in place of those if go.mod or go.sum needs changes that are the user's to make.
	untidy error
}

// revendor returns the vendor directories, of the module and of its workspace, that must change
// with the next state. Given gVisor's source, it refuses to lose an edit to the vendored stock.
func (m module) revendor(ctx context.Context, next state, upstream gotool.Source) (changed []vendored, err error) {
	roots := []string{m.dir}
	if m.work != nil && resolved(m.work.dir()) != resolved(m.dir) {
		roots = append(roots, m.work.dir())
	}
	for _, root := range roots {
		v := vendored{dir: filepath.Join(root, "vendor")}
		list, _ := os.ReadFile(filepath.Join(v.dir, vendorList))
		ofWorkspace := strings.HasPrefix(string(list), "## workspace")
		if list == nil || ofWorkspace && (m.work == nil || resolved(root) != resolved(m.work.dir())) || !ofWorkspace && root != m.dir {
			continue
		}
		old, err := forkdir.ReadFiles(v.dir)
		if err != nil {
			return nil, err
		}
		v.files, err = m.vendor(ctx, next, ofWorkspace)
		if err != nil && (strings.Contains(err.Error(), "updates to go.") || strings.Contains(err.Error(), "missing go.sum entry")) {
			v.untidy = fmt.Errorf("%s is out of date, as the module is not tidy: run `go mod tidy`, and vendor it again", v.dir)
			changed = append(changed, v)
			continue
		} else if err != nil {
			return nil, fmt.Errorf("cannot update %s (%w): move it away, repeat this, and vendor the module again", v.dir, err)
		}
		if maps.Equal(ourPart(old), ourPart(v.files)) {
			continue
		}
		if err := refuseEditedStock(v.dir, old, upstream); err != nil {
			return nil, err
		}
		v.kept, v.edited = keptFiles(old, v.files), editedFork(root, old, v.files)
		changed = append(changed, v)
	}
	return changed, nil
}

// vendor returns what `go mod vendor` or `go work vendor` would write in the next state.
func (m module) vendor(ctx context.Context, next state, ofWorkspace bool) (files forkdir.Files, err error) {
	scratch, err := scratchDir(nil)
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	// The copy is not in its place yet, so the go command gets another, and its list is corrected.
	standIn, out := filepath.Join(scratch, forkdir.Name), filepath.Join(scratch, "vendor")
	if err := next.files.Write(standIn); err != nil {
		return nil, err
	}
	redirect := func(f modFile, base string) string {
		if next.into == "" {
			return f.Text
		}
		return strings.ReplaceAll(f.Text, "=> "+relative(base, next.into)+"/", "=> "+standIn+"/")
	}
	args := []string{"mod", "vendor", "-o", out}
	if ourDir(next.mod, gvisorModule) == "" {
		args = append(args, "-e") // the code may still import the library
	}
	root, gowork := m.dir, "off"
	texts := map[string]string{m.path("go.mod"): redirect(next.mod, m.dir), m.path("go.sum"): string(next.sum)}
	if ofWorkspace {
		work, err := m.work.fitted(next.mod, !next.checking)
		if err != nil {
			return nil, err
		}
		root, gowork, args[0] = m.work.dir(), m.work.path, "work"
		texts = map[string]string{
			filepath.Join(m.work.self, "go.mod"): texts[m.path("go.mod")], filepath.Join(m.work.self, "go.sum"): string(next.sum),
			gowork: redirect(work, root),
		}
	}
	if _, err := runWithOverlay(ctx, root, gowork, texts, args...); err != nil {
		return nil, err
	}
	if files, err = forkdir.ReadFiles(out); err == nil && next.into != "" {
		files[vendorList] = []byte(strings.ReplaceAll(string(files[vendorList]), standIn, relative(root, next.into)))
	}
	return files, err
}

// ourPart returns the hashes of the vendored files that the fork decides.
func ourPart(vendor forkdir.Files) map[string]string {
	hashes := map[string]string{}
	for name, content := range vendor {
		if name == vendorList || isOurs(name) && !forkdir.IsLitter(name) {
			hashes[name] = forkdir.Hash(content)
		}
	}
	return hashes
}

func isOurs(name string) bool {
	return slices.ContainsFunc(ourModules, func(module string) bool { return strings.HasPrefix(name, module+"/") })
}

// listing returns the line of each module in modules.txt, and its packages.
func listing(vendor forkdir.Files) (modules map[string]string, packages map[string]bool) {
	modules, packages = map[string]string{}, map[string]bool{}
	for line := range strings.Lines(string(vendor[vendorList])) {
		switch words := strings.Fields(line); {
		case len(words) == 1:
			packages[words[0]] = true
		case len(words) > 1 && words[0] == "#" && modules[words[1]] == "":
			modules[words[1]] = strings.Join(words[2:], " ")
		}
	}
	return modules, packages
}

// keptFiles returns the old files that the change has no cause to touch, as they may have been edited.
func keptFiles(old, next forkdir.Files) (kept []string) {
	oldModules, oldPackages := listing(old)
	newModules, newPackages := listing(next)
	for name := range old {
		module := path.Dir(name)
		for module != "." && oldModules[module] == "" {
			module = path.Dir(module)
		}
		dropped := oldPackages[path.Dir(name)] && !newPackages[path.Dir(name)]
		if name != vendorList && !isOurs(name) && oldModules[module] == newModules[module] && !dropped {
			kept = append(kept, name)
		}
	}
	return kept
}

// editedFork returns the vendored files of the fork whose content is neither in the
// directory that they were vendored from, nor in the next vendor directory.
func editedFork(root string, old, next forkdir.Files) (edited []string) {
	modules, _ := listing(old)
	for _, name := range slices.Sorted(maps.Keys(old)) {
		for _, module := range ourModules {
			inModule, ours := strings.CutPrefix(name, module+"/")
			_, dir, replaced := strings.Cut(modules[module], "=> ")
			if !ours || !replaced || forkdir.IsLitter(name) {
				continue
			}
			source, _ := os.ReadFile(filepath.Join(absolute(root, dir), inModule))
			if hash := forkdir.Hash(old[name]); hash != forkdir.Hash(source) && hash != forkdir.Hash(next[name]) {
				edited = append(edited, name)
			}
		}
	}
	return edited
}

// refuseEditedStock finds a change by hand to the vendored gVisor, if that is the unpatched upstream.
func refuseEditedStock(dir string, vendor forkdir.Files, upstream gotool.Source) error {
	if modules, _ := listing(vendor); upstream.Dir == "" || modules[gvisorModule] != upstream.Version {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(vendor)) {
		if inModule, ok := strings.CutPrefix(name, gvisorModule+"/"); ok && !forkdir.IsLitter(name) {
			if stock, _ := os.ReadFile(filepath.Join(upstream.Dir, inModule)); forkdir.Hash(stock) != forkdir.Hash(vendor[name]) {
				return fmt.Errorf("%s was changed by hand, and the fork would replace it: save the change and run `go mod vendor`", filepath.Join(dir, name))
			}
		}
	}
	return nil
}
