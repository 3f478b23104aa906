package cache

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

const (
	// Of each kind, the entries used last stay for a month, and the others for
	// long enough that no build still reads them.
	recentEntries  = 8
	recentLifetime = 30 * 24 * time.Hour
	otherLifetime  = 6 * time.Hour

	draftPrefix = "draft-"
	keepFile    = ".keep"
)

// ours matches the names that this package makes. The user chooses where the
// cache is, so other files may lie there too.
var ours = regexp.MustCompile(`^([0-9a-f]{32}|` + draftPrefix + `[0-9a-f]+)$`)

// Keep saves an entry from pruning, for when a user's file will name it.
func Keep(dir string) error {
	return os.WriteFile(filepath.Join(dir, keepFile), nil, 0o600)
}

// prune removes old entries and abandoned drafts. What it fails to remove
// costs only space, and is tried again next time.
func prune(parent string, now time.Time) {
	var entries []fs.FileInfo
	list, _ := os.ReadDir(parent)
	for _, entry := range list {
		_, notKept := os.Stat(filepath.Join(parent, entry.Name(), keepFile))
		if info, err := entry.Info(); err == nil && notKept != nil && ours.MatchString(entry.Name()) {
			entries = append(entries, info)
		}
	}
	slices.SortFunc(entries, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })

	for rank, entry := range entries {
		lifetime := otherLifetime
		if rank < recentEntries {
			lifetime = recentLifetime
		}
		if now.Sub(entry.ModTime()) < lifetime {
			continue
		}
		// Renamed first, so that half an entry is never found under its key.
		trash := filepath.Join(parent, draftPrefix+Key(entry.Name(), now.String()))
		if os.Rename(filepath.Join(parent, entry.Name()), trash) == nil {
			_ = os.RemoveAll(trash)
		}
	}
}
