package adopt

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
)

const vendorList = "modules.txt"

var errUntidy = errors.New("is out of date, as the module is not tidy: run `go mod tidy`, and vendor it again")

// A vendor is the vendor directory of the module or of its workspace.
type vendor struct {
	root   string
	gowork string // "off" for the module's own
	files  forkdir.Files
	// sources has what modules.txt says each module came from: a directory, or PATH@VERSION.
	sources map[string]string
}

func vendorDir(root string) string { return resolved(filepath.Join(root, "vendor")) }

// draftDir is where the next vendor directory waits. The go command ignores a name with a dot.
func draftDir(root string) string {
	return filepath.Join(filepath.Dir(vendorDir(root)), ".uto-stack-vendor")
}

// vendorRoots returns the directories that may have a vendor directory.
func (m module) vendorRoots() []string {
	if m.work == nil || resolved(m.work.dir()) == resolved(m.dir) {
		return []string{m.dir}
	}
	return []string{m.dir, m.work.dir()}
}

func (m module) vendors() (found []vendor, err error) {
	for _, root := range m.vendorRoots() {
		v := vendor{root: root, gowork: "off", sources: map[string]string{}}
		list, _ := os.ReadFile(filepath.Join(vendorDir(root), vendorList))
		ofWorkspace := strings.HasPrefix(string(list), "## workspace")
		if ofWorkspace && m.work != nil && resolved(root) == resolved(m.work.dir()) {
			v.gowork = m.work.path
		} else if list == nil || ofWorkspace || root != m.dir {
			continue
		}
		for line := range strings.Lines(string(list)) {
			// The line is "# PATH VERSION", and then perhaps "=> DIR" or "=> PATH VERSION".
			switch words := strings.Fields(line); {
			case len(words) < 3 || words[0] != "#" || v.sources[words[1]] != "":
			case words[len(words)-2] == "=>":
				v.sources[words[1]] = absolute(root, words[len(words)-1])
			default:
				v.sources[words[1]] = strings.Join(words[len(words)-2:], "@")
			}
		}
		v.files, err = forkdir.ReadFiles(vendorDir(root))
		if err != nil {
			return nil, err
		}
		found = append(found, v)
	}
	return found, nil
}

// edits returns the files that differ from their source, and that vendoring again would lose.
// Those of the fork, and litter, are to be saved. Any other is an error.
func (v vendor) edits(ctx context.Context, m module) (toSave []string, err error) {
	var published []string
	for name := range v.files {
		for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
			if source := v.sources[dir]; source != "" && !filepath.IsAbs(source) && !slices.Contains(published, source) {
				published = append(published, source)
			}
		}
	}
	downloaded, err := m.download(ctx, published...)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(v.files)) {
		same, save := name == vendorList, forkdir.IsLitter(name)
		// Modules can nest, so the file may be from any that is above it.
		for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
			source := v.sources[dir]
			if source == "" {
				continue
			}
			save = save || isFork(source)
			if !filepath.IsAbs(source) {
				source = downloaded[source]
			}
			content, err := os.ReadFile(filepath.Join(source, name[len(dir):]))
			same = same || err == nil && forkdir.Hash(content) == forkdir.Hash(v.files[name])
		}
		if !same && !save {
			return nil, fmt.Errorf("%s was changed by hand or is out of date, and vendoring again would replace it: "+
				"save any change of yours, run `go %s vendor`, and repeat this", filepath.Join(vendorDir(v.root), name), v.command())
		}
		if !same {
			toSave = append(toSave, name)
		}
	}
	return toSave, nil
}

func (v vendor) command() string {
	if v.gowork == "off" {
		return "mod"
	}
	return "work"
}

// draft has the go command vendor into out, and reports whether that has another fork or other modules.
func (v vendor) draft(ctx context.Context, out string, flags ...string) (differs bool, err error) {
	_, err = runGo(ctx, v.root, v.gowork, "-mod=readonly", append([]string{v.command(), "vendor", "-o", out}, flags...)...)
	if err != nil && (strings.Contains(err.Error(), "updates to go.") || strings.Contains(err.Error(), "missing go.sum entry")) {
		return false, fmt.Errorf("%s %w", vendorDir(v.root), errUntidy)
	} else if err != nil {
		return false, fmt.Errorf("cannot bring %s up to date: %w", vendorDir(v.root), err)
	}
	files, err := forkdir.ReadFiles(out)
	return !maps.Equal(ourPart(v.files), ourPart(files)), err
}

// ourPart returns the hashes of the vendored files that the fork decides.
func ourPart(files forkdir.Files) map[string]string {
	hashes := map[string]string{}
	for name, content := range files {
		ours := strings.HasPrefix(name, gvisorModule+"/") || strings.HasPrefix(name, libraryModule+"/")
		if name == vendorList || ours && !forkdir.IsLitter(name) {
			hashes[name] = forkdir.Hash(content)
		}
	}
	return hashes
}

// update vendors again if that is due, and returns lines for the user.
// It calls protect before it deletes anything.
func (v vendor) update(ctx context.Context, protect func() error, flags ...string) (notes string, err error) {
	differs, err := v.draft(ctx, draftDir(v.root), flags...)
	if errors.Is(err, errUntidy) {
		notes, err = "\n"+err.Error(), nil
	}
	if err == nil && differs {
		notes, err = "\nupdated "+vendorDir(v.root), protect()
	}
	if err != nil || !differs {
		return notes, errors.Join(err, os.RemoveAll(draftDir(v.root)))
	}
	// The go command makes no directory if there is nothing to vendor.
	if err := os.MkdirAll(draftDir(v.root), 0o755); err != nil {
		return "", err
	}
	// The list goes first, which tells recoverVendor that the rest is to go.
	if err := os.Remove(filepath.Join(vendorDir(v.root), vendorList)); err != nil {
		return "", err
	}
	return notes, replaceVendor(v.root)
}

// replaceVendor deletes the old directory, as overlayfs cannot rename one that a Dockerfile has copied.
func replaceVendor(root string) error {
	if err := os.RemoveAll(vendorDir(root)); err != nil {
		return err
	}
	return os.Rename(draftDir(root), vendorDir(root))
}

// recoverVendor deals with the draft of an interrupted update. The go command writes the list last.
func recoverVendor(root string) error {
	if exists(filepath.Join(draftDir(root), vendorList)) && !exists(filepath.Join(vendorDir(root), vendorList)) {
		return replaceVendor(root)
	}
	return os.RemoveAll(draftDir(root))
}
