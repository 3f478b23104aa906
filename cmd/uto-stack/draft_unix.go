//go:build unix

package main

import (
	"path/filepath"

	"github.com/google/renameio/v2"
)

// A draft is written beside a file, and then takes its place.
type draft = renameio.PendingFile

func newDraft(path string) (*draft, error) {
	return renameio.NewPendingFile(path, renameio.WithTempDir(filepath.Dir(path)), renameio.WithPermissions(0o666), renameio.WithExistingPermissions())
}
