package scenario

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// reader walks a file's YAML, and keeps the first mistake.
type reader struct {
	file *File
	err  error
}

func (r *reader) failf(n *yaml.Node, format string, args ...any) {
	if r.err == nil {
		r.err = mistakef(r.file.path, n.Line, format, args...)
	}
}

func (r *reader) check(n *yaml.Node, err error) {
	if err != nil {
		r.failf(n, "%w", err)
	}
}

// fields says what to do with the value of each key of a mapping.
type fields map[string]field

type field func(r *reader, key string, value *yaml.Node)

// later leaves a value to the caller of [reader.mapping].
func later(*reader, string, *yaml.Node) {}

// mapping reads each key with its field, and returns the values by key.
func (r *reader) mapping(n *yaml.Node, what string, known fields) map[string]*yaml.Node {
	values := map[string]*yaml.Node{}
	keys := func() string { return strings.Join(slices.Sorted(maps.Keys(known)), ", ") }
	if n.Kind != yaml.MappingNode {
		r.failf(n, "%s has no keys: write KEY: VALUE, with keys from %s", what, keys())
		return values
	}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := pair[0], pair[1]
		switch read := known[key.Value]; {
		case r.err != nil:
		case read == nil:
			r.failf(key, "%.40q is no key of %s: choose from %s", key.Value, what, keys())
		case values[key.Value] != nil:
			r.failf(key, "%s is on line %d already: give it once", key.Value, values[key.Value].Line)
		default:
			values[key.Value] = value
			read(r, key.Value, value)
		}
	}
	return values
}

// list returns the entries of a sequence, which may be missing.
func (r *reader) list(n *yaml.Node, what string) []*yaml.Node {
	if n == nil || isNull(n) {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		r.failf(n, `%s is no list: begin each entry with "- "`, what)
		return nil
	}
	return n.Content
}

// scalar is a field that holds one value.
func scalar(set func(text string) error) field {
	return func(r *reader, key string, n *yaml.Node) {
		if n.Kind != yaml.ScalarNode {
			r.failf(n, "%s has several values: give it one", key)
			return
		}
		err := set(n.Value)
		if _, inTrace := errors.AsType[mistake](err); inTrace && r.err == nil {
			r.err = err
		} else if err != nil {
			r.failf(n, "bad %s %.60q: %w", key, n.Value, err)
		}
	}
}

func into[T any](target *T, parse func(string) (T, error)) field {
	return scalar(func(text string) (err error) {
		*target, err = parse(text)
		return err
	})
}

// find returns the index of a key's value in a mapping's content, or -1.
func find(n *yaml.Node, key string) int {
	for i := 0; n.Kind == yaml.MappingNode && i < len(n.Content); i += 2 {
		if n.Content[i].Value == key {
			return i + 1
		}
	}
	return -1
}
