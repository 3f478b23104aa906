package forkdir

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/textfile"
)

const (
	// ManifestName is that of the file which lists the others.
	ManifestName = "manifest.txt"
	formatKey    = "uto-stack-fork-format"
	format       = "1"
)

// Hash identifies content. Text has the same hash with any line ends, as git may convert them.
func Hash(content []byte) string {
	if !bytes.Contains(content, []byte{0}) {
		content = bytes.ReplaceAll(bytes.TrimPrefix(content, []byte("\ufeff")), []byte("\r\n"), []byte("\n"))
	}
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

// AddManifest lists the files as they are now. The version is that of gVisor.
func (f Files) AddManifest(version string) { f[ManifestName] = formatManifest(version, f.hashes()) }

func (f Files) hashes() map[string]string {
	hashes := map[string]string{}
	for name, content := range f {
		hashes[name] = Hash(content)
	}
	return hashes
}

func formatManifest(version string, hashes map[string]string) []byte {
	text := fmt.Appendf(nil, "%s %s\ngvisor %s\n", formatKey, format, version)
	for _, name := range slices.Sorted(maps.Keys(hashes)) {
		if name != ManifestName {
			text = fmt.Appendf(text, "%s  %s\n", hashes[name], name)
		}
	}
	return text
}

// A Dir is the directory as it is on the disk. The zero Dir is none.
type Dir struct {
	Path string
	// Version is that of gVisor. It is empty if the manifest is missing or is none.
	Version string
	// Written has the hashes that the manifest lists, and Found those of the files that are there.
	Written, Found map[string]string
}

// Read reads the directory, which need not exist. It ignores a path in the manifest that leads out of it.
func Read(dir string) (Dir, error) {
	d := Dir{Path: dir, Written: map[string]string{}, Found: map[string]string{}}
	var manifest []byte
	files, err := ReadFiles(dir)
	for name, content := range files {
		if name == ManifestName {
			manifest, _ = textfile.Decode(content)
			content = manifest
		}
		d.Found[name] = Hash(content)
	}
	if err != nil || !bytes.HasPrefix(manifest, []byte(formatKey+" ")) {
		return d, err
	}
	d.Written[ManifestName] = d.Found[ManifestName]
	for line := range strings.Lines(string(manifest)) {
		switch key, value, _ := strings.Cut(strings.TrimSpace(line), " "); {
		case key == formatKey && value != format:
			return d, fmt.Errorf("%s has format %s, and this uto-stack reads format %s: update uto-stack", filepath.Join(dir, ManifestName), value, format)
		case key == "gvisor":
			d.Version = value
		case len(key) == hex.EncodedLen(sha256.Size) && fs.ValidPath(strings.TrimSpace(value)):
			d.Written[strings.TrimSpace(value)] = key
		}
	}
	return d, nil
}

// Changes compares the directory with its manifest. Each list is in order.
func (d Dir) Changes() (edited, missing, added []string) {
	for _, name := range slices.Sorted(maps.Keys(d.Found)) {
		if written, ours := d.Written[name]; !ours {
			added = append(added, name)
		} else if written != d.Found[name] {
			edited = append(edited, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(d.Written)) {
		if d.Found[name] == "" {
			missing = append(missing, name)
		}
	}
	return edited, missing, added
}

// IsLitter reports whether a file is of the kind that editors and file managers leave. No build reads it.
func IsLitter(name string) bool {
	return strings.HasPrefix(path.Base(name), ".") || strings.HasSuffix(name, "~")
}

// Packages returns, in order, the packages of gVisor that the manifest lists.
func (d Dir) Packages() []string { return packagesIn(d.Written) }

// Packages returns, in order, the packages of gVisor among the files.
func (f Files) Packages() []string { return packagesIn(f) }

func packagesIn[T any](files map[string]T) (packages []string) {
	for name := range files {
		if name, ok := strings.CutPrefix(name, GVisor+"/"); ok && path.Ext(name) == ".go" {
			packages = append(packages, path.Dir(name))
		}
	}
	slices.Sort(packages)
	return slices.Compact(packages)
}

// Holds reports whether the directory has each of the files, its manifest among them.
func (d Dir) Holds(files Files) bool {
	for name, content := range files {
		if d.Found[name] != Hash(content) {
			return false
		}
	}
	return true
}
