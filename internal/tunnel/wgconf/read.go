package wgconf

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/uto-stack/uto-stack/internal/textfile"
)

// writerPatience is how long a named pipe may go without a writer. Once it has one, that
// may take any time, as it may be asking for a passphrase.
var writerPatience = 3 * time.Second

// Read reads a wg-quick file, which may be a pipe. No error or warning quotes
// the file, because any part of it may be a misplaced key.
func Read(path string) (*File, error) {
	file, err := open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := readAll(path, file)
	if err != nil {
		return nil, err
	}
	f, err := parse(path, raw)
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Mode()&0o004 != 0 && runtime.GOOS != "windows" {
		f.Warnings = append(f.Warnings, path+": other users can read its private key: give the file mode 600 with chmod")
	}
	return f, nil
}

// open gives up on a named pipe that nobody writes to, where [os.Open] would wait for ever.
func open(path string) (*os.File, error) {
	var file *os.File
	var err error
	opened := make(chan struct{})
	go func() {
		defer close(opened)
		file, err = os.Open(path)
	}()
	var impatient <-chan time.Time
	if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		impatient = time.After(writerPatience)
	}
	select {
	case <-opened:
	case <-impatient:
		return nil, fmt.Errorf("%s: no program writes to this pipe: start its writer first, or give a wg-quick file", path)
	}
	if err != nil {
		return nil, explainOpen(path, err)
	}
	return file, nil
}

func explainOpen(path string, err error) error {
	if strings.Contains(path, "\n") || strings.Contains(path, "=") && keyText.MatchString(path) {
		return errors.New("the WireGuard file's name looks like a key or a file's text: give the file's path")
	}
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w: give a wg-quick file, or make one with 'uto-stack wireguard new'", path, errors.Unwrap(err))
	}
	return fmt.Errorf("%s: %w: give a wg-quick file that you have access to", path, errors.Unwrap(err))
}

func readAll(path string, file *os.File) ([]byte, error) {
	raw, err := textfile.ReadAll(file, maxFileBytes)
	switch {
	case errors.Is(err, textfile.ErrTooLarge):
		return nil, fmt.Errorf("%s: the file is above the limit of %d MiB: give a wg-quick file", path, maxFileBytes>>20)
	case err != nil:
		return nil, fmt.Errorf("%s: %w: give a wg-quick file", path, errors.Unwrap(err))
	}
	return raw, nil
}
