package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"maps"
	"os"
	"path"
	"slices"
	"time"
)

// fileTime dates every file. At the Unix epoch, tar would warn.
var fileTime = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// A manifest holds an archive's files, by their names in it.
type manifest map[string]file

type file struct {
	source     string
	executable bool
}

// pack returns a .tar.gz of the files under the directory root. It takes
// nothing from the disk but their content.
func pack(root string, files manifest) ([]byte, error) {
	var archive bytes.Buffer
	compressor := gzip.NewWriter(&archive)
	w := tar.NewWriter(compressor)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		content, err := os.ReadFile(files[name].source)
		if err != nil {
			return nil, err
		}
		header := &tar.Header{Name: path.Join(root, name), Size: int64(len(content)), Mode: 0o644, ModTime: fileTime}
		if files[name].executable {
			header.Mode = 0o755
		}
		if err := w.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := w.Write(content); err != nil {
			return nil, err
		}
	}
	err := errors.Join(w.Close(), compressor.Close())
	return archive.Bytes(), err
}

// packZip is [pack] for Windows.
func packZip(root string, files manifest) ([]byte, error) {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		content, err := os.ReadFile(files[name].source)
		if err != nil {
			return nil, err
		}
		entry, err := w.CreateHeader(&zip.FileHeader{Name: path.Join(root, name), Method: zip.Deflate, Modified: fileTime})
		if err != nil {
			return nil, err
		}
		if _, err := entry.Write(content); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return archive.Bytes(), err
}
