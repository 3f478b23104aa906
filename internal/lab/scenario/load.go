package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/textfile"
)

// File is a scenario's YAML, parsed but not yet understood.
type File struct {
	path string
	root *yaml.Node
	// These are kept by path, as a sweep asks for each many times.
	traces                    map[string]*emulator.Trace
	sizeLists                 map[string]*sizeList
	traceBytes, sizeListBytes int
}

// Load returns the built-in scenario of that name, or else reads that file.
// It sets no limit on work, which matters only in virtual time.
func Load(nameOrFile string) (Scenario, error) {
	f, err := Open(nameOrFile)
	if err != nil {
		return Scenario{}, err
	}
	return f.decode(f.root)
}

// Open parses the built-in scenario of that name, or else that file.
func Open(nameOrFile string) (*File, error) {
	text, builtin := Source(nameOrFile)
	if !builtin {
		var err error
		text, err = readText(nameOrFile, mostFileBytes)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil, fmt.Errorf("%q is neither a file nor a built-in scenario: give a path, or one of %s", nameOrFile, strings.Join(Names(), ", "))
		case errors.Is(err, textfile.ErrTooLarge):
			return nil, fmt.Errorf("%s: the file is above the limit of %d MB: shorten it", nameOrFile, mostFileBytes/megabyte)
		case err != nil:
			return nil, fmt.Errorf("%w: give a scenario file that you can read", err)
		}
	}
	f := &File{path: nameOrFile, traces: map[string]*emulator.Trace{}, sizeLists: map[string]*sizeList{}}
	return f, f.parse(text)
}

// readText returns a file as UTF-8.
func readText(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := textfile.ReadAll(file, limit)
	if err != nil {
		return nil, err
	}
	return textfile.Decode(raw)
}

// mistake is an error at a line of a file.
type mistake struct {
	path string
	line int
	error
}

func (m mistake) Error() string { return fmt.Sprintf("%s:%d: %v", m.path, m.line, m.error) }

func mistakef(path string, line int, format string, args ...any) error {
	return mistake{path, line, fmt.Errorf(format, args...)}
}

var yamlError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)

func (f *File) parse(text []byte) error {
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return mistakef(f.path, i+1, "this is not UTF-8 text: save the file as UTF-8")
		}
	}
	var first, second yaml.Node
	parser := yaml.NewDecoder(bytes.NewReader(text))
	err := parser.Decode(&first)
	if errors.Is(err, io.EOF) {
		return mistakef(f.path, 1, "the file is empty: start from 'uto-stack lab show clean'")
	}
	if err == nil {
		err = parser.Decode(&second)
		if err == nil && !isNull(second.Content[0]) {
			return mistakef(f.path, second.Line, "a second document begins: keep one scenario in each file")
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		parts := yamlError.FindStringSubmatch(err.Error())
		line, _ := strconv.Atoi(parts[1]) // The parser names no line for the first.
		return mistakef(f.path, max(line, 1), "%s: check the YAML from here on, and indent with spaces", parts[2])
	}
	budget := mostNodes
	f.root, err = f.expand(first.Content[0], &budget)
	return err
}

// expand replaces aliases with what they stand for. The budget ends a cycle too.
func (f *File) expand(n *yaml.Node, budget *int) (*yaml.Node, error) {
	*budget--
	if *budget < 0 {
		return nil, mistakef(f.path, n.Line, "with its aliases the file is above the limit of %d values: repeat less", mostNodes)
	}
	if n.Kind == yaml.AliasNode {
		return f.expand(n.Alias, budget)
	}
	expanded := &yaml.Node{Kind: n.Kind, Tag: n.Tag, Value: n.Value, Line: n.Line}
	for _, child := range n.Content {
		child, err := f.expand(child, budget)
		if err != nil {
			return nil, err
		}
		expanded.Content = append(expanded.Content, child)
	}
	return expanded, nil
}

func isNull(n *yaml.Node) bool { return n.Tag == "!!null" }

func (f *File) name() string {
	return strings.TrimSuffix(filepath.Base(f.path), filepath.Ext(f.path))
}
