package wgconf

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"

	"github.com/uto-stack/uto-stack/internal/textfile"
)

// Add writes a further device's file, and appends its [Peer] to the gateway's
// file. If it fails, it changes nothing. A device with no endpoint gets the
// one that [New] left in the gateway's file.
func Add(gatewayPath string, d Device) error {
	locked, info, err := lock(gatewayPath)
	if err != nil {
		return err
	}
	defer locked.Close()
	raw, err := readAll(gatewayPath, locked)
	if err != nil {
		return err
	}
	text, err := decode(gatewayPath, raw)
	if err != nil {
		return err
	}
	gateway, err := parse(gatewayPath, raw)
	if err != nil {
		return err
	}
	if gateway.ListenPort == 0 {
		return fmt.Errorf("%s has no ListenPort, so devices cannot find it: add one, or name the gateway's file with --gateway", gatewayPath)
	}
	if len(gateway.Peers) == maxPeers {
		return fmt.Errorf("%s: with one more, %w", gatewayPath, errTooManyPeers)
	}
	if d.Endpoint == (Endpoint{}) {
		d.Endpoint, err = storedEndpoint(gatewayPath, text)
		if err != nil {
			return err
		}
	}
	d.Endpoint.port = cmp.Or(d.Endpoint.port, gateway.ListenPort)
	d.TCPPort = cmp.Or(d.TCPPort, gateway.TCPPort)
	file, peer, err := d.enrol(gateway)
	if err != nil {
		return fmt.Errorf("%s: %w", gatewayPath, err)
	}
	addition, err := textfile.Encoding(raw).NewEncoder().String(continuation(text, peer))
	if err != nil {
		return err
	}

	// The device's file comes first: after a crash, a spare file does less harm than a peer whose key is lost.
	var made creations
	if err := made.file(d.Path(), file); err != nil {
		made.remove()
		return err
	}
	if err := replace(gatewayPath, info, append(raw, addition...)); err != nil {
		made.remove()
		return fmt.Errorf("cannot replace %s, so nothing was written: %w: run this as its owner, with write access to its directory", gatewayPath, err)
	}
	return nil
}

// lock opens a file, and waits until no other Add has it.
func lock(path string) (*os.File, os.FileInfo, error) {
	for {
		// Without O_NONBLOCK, opening a named pipe would wait for a writer.
		file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		if err != nil {
			return nil, nil, explainOpen(path, err)
		}
		info, err := file.Stat()
		if err == nil && !info.Mode().IsRegular() {
			err = errors.New("not a regular file")
		}
		if err == nil {
			err = lockExclusively(file)
		}
		if err != nil {
			file.Close()
			return nil, nil, fmt.Errorf("%s: %w: give the gateway's file, on a local disk", path, err)
		}
		// The lock's last holder may have replaced the file.
		if current, err := os.Stat(path); err == nil && os.SameFile(info, current) {
			return file, current, nil
		}
		file.Close()
	}
}

func storedEndpoint(path, text string) (Endpoint, error) {
	number := 0
	for line := range lines(text) {
		number++
		if value, found := strings.CutPrefix(strings.TrimSpace(line), endpointComment); found {
			endpoint, err := ParseEndpoint(strings.TrimSpace(value))
			if err != nil {
				return Endpoint{}, fmt.Errorf("%s:%d: the endpoint %w", path, number, err)
			}
			return endpoint, nil
		}
	}
	return Endpoint{}, fmt.Errorf("%s does not say where devices connect: add --endpoint HOST:PORT", path)
}

var lineEnd = regexp.MustCompile(`\r\n|\n|\r`)

// continuation returns what to append to text so that more follows it, with the same line ends.
func continuation(text, more string) string {
	if !strings.HasSuffix(text, "\n") && !strings.HasSuffix(text, "\r") {
		more = "\n" + more
	}
	return strings.ReplaceAll(more, "\n", lineEnd.FindString(text))
}
