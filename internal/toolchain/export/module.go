package export

import (
	"bytes"
	_ "embed"
	"fmt"
	"go/format"
	"go/version"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/uto-stack/uto-stack/internal/gvisorversion"
	"github.com/uto-stack/uto-stack/internal/toolchain/forkdir"
	"github.com/uto-stack/uto-stack/internal/toolchain/gomod"
)

//go:embed readme.txt
var readme string

// notice heads each file of gVisor that the new name changes, as section 4(b) of the Apache License 2.0 asks.
const notice = "// uto-stack has changed this file's import paths or build constraints.\n\n"

// oldName matches either module's path at the start of a package's, but not in a URL.
var oldName = regexp.MustCompile(`([^/])(` + regexp.QuoteMeta(gvisorversion.Module) + `|` + regexp.QuoteMeta(forkdir.LibraryModule) + `)/`)

// moduleFiles joins the two modules of a copy into one with the given name.
func moduleFiles(source forkdir.Source, name string) (forkdir.Files, error) {
	packages, portable, err := netstackPackages(source)
	if err != nil {
		return nil, err
	}
	copied, err := source.Files(packages)
	if err != nil {
		return nil, err
	}
	files := forkdir.Files{}
	for old, content := range copied {
		file, isGVisors := strings.CutPrefix(old, forkdir.GVisor+"/")
		file = strings.TrimPrefix(file, forkdir.Library+"/")
		if old == forkdir.Library+"/LICENSE" {
			file = "LICENSE.uto-stack"
		}
		if path.Ext(file) == ".go" {
			renamed := oldName.ReplaceAll(content, []byte("${1}"+name+"/"))
			if isGVisors && !slices.Contains(portable, path.Dir(file)) {
				renamed = forLinuxOnly(renamed)
			}
			if isGVisors && !strings.HasPrefix(path.Base(file), "uto_") && !bytes.Equal(renamed, content) {
				renamed = append([]byte(notice), renamed...)
			}
			// The new paths sort differently.
			content, err = format.Source(renamed)
			if err != nil {
				return nil, fmt.Errorf("formatting %s: %w", file, err)
			}
		}
		files[file] = content
	}
	files["README.md"] = fmt.Appendf(nil, readme, name, source.Version)
	files["go.mod"], files["go.sum"], err = requirements(source.Upstream, name, files)
	return files, err
}

// requirements returns a go.mod and a go.sum with those of gVisor's requirements that the files import.
func requirements(upstream, name string, files forkdir.Files) (mod, sum []byte, err error) {
	text, err := os.ReadFile(filepath.Join(upstream, "go.mod"))
	if err != nil {
		return nil, nil, err
	}
	gvisor, err := modfile.ParseLax("go.mod", text, nil)
	if err != nil {
		return nil, nil, err
	}
	sums, err := os.ReadFile(filepath.Join(upstream, "go.sum"))
	if err != nil {
		return nil, nil, err
	}
	var required []string
	for _, r := range gvisor.Require {
		if isImported(r.Mod.Path, files) {
			required = append(required, r.Mod.Path+" "+r.Mod.Version)
		}
	}
	slices.Sort(required)
	for line := range strings.Lines(string(sums)) {
		if slices.ContainsFunc(required, func(r string) bool { return strings.HasPrefix(line, r+" ") || strings.HasPrefix(line, r+"/go.mod ") }) {
			sum = append(sum, line...)
		}
	}
	goVersion := slices.MaxFunc([]string{"go" + gomod.LeastGo, "go" + gvisor.Go.Version}, version.Compare)
	return fmt.Appendf(nil, "module %s\n\ngo %s\n\nrequire (\n\t%s\n)\n", name, goVersion[len("go"):], strings.Join(required, "\n\t")), sum, nil
}

func isImported(module string, files forkdir.Files) bool {
	for name, content := range files {
		if path.Ext(name) == ".go" && (bytes.Contains(content, []byte(`"`+module+`"`)) || bytes.Contains(content, []byte(`"`+module+"/"))) {
			return true
		}
	}
	return false
}
