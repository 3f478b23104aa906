package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Sweep gives one key of a file several values in turn. The zero value leaves
// the file as it is.
type Sweep struct {
	// Key is a path of keys and of positions from 1, such as timeline.1.stall.
	Key    string
	Values []string
}

// ParseSweep reads KEY=V1,V2,...
func ParseSweep(text string) (Sweep, error) {
	key, list, _ := strings.Cut(text, "=")
	s := Sweep{Key: strings.TrimSpace(key)}
	for value := range strings.SplitSeq(list, ",") {
		s.Values = append(s.Values, strings.TrimSpace(value))
	}
	switch {
	case s.Key == "" || slices.Contains(s.Values, ""):
		return Sweep{}, errors.New("write KEY=V1,V2, such as path.loss=0%,1%,2%")
	case s.Key == "summary" || s.Key == "version":
		return Sweep{}, errors.New("that key changes no run: choose another, such as path.loss")
	case len(s.Values) > mostSweepValues:
		return Sweep{}, fmt.Errorf("give at most %d values", mostSweepValues)
	}
	return s, nil
}

// Scenarios returns a scenario for each value of the sweep, or one without a
// sweep. It refuses what is above the limits on work in virtual time.
func (f *File) Scenarios(sweep Sweep) ([]Scenario, error) {
	plain, err := f.decode(f.root)
	if err != nil {
		return nil, err
	}
	all := []Scenario{plain}
	if sweep.Key != "" {
		all = nil
	}
	for _, value := range sweep.Values {
		var s Scenario
		root, err := replace(f.root, strings.Split(sweep.Key, "."), value)
		if err == nil {
			s, err = f.decode(root)
		}
		if m, ok := errors.AsType[mistake](err); ok && m.line == 0 {
			err = m.error // It is in no line of the file.
		}
		if err == nil && !slices.EqualFunc(s.Runs(), plain.Runs(), func(a, b Variant) bool { return a.Name == b.Name }) {
			err = errors.New("every case must have the same variants: list them all in the file, and sweep another key")
		}
		if err != nil {
			return nil, fmt.Errorf("--sweep %s=%s: %w", sweep.Key, value, err)
		}
		all = append(all, s)
	}
	return all, f.checkWork(all)
}

// replace returns a copy of n, which may be missing, with a value at a path.
func replace(n *yaml.Node, path []string, value string) (*yaml.Node, error) {
	text := func(s string) *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode, Value: s} }
	if len(path) == 0 {
		return text(value), nil
	}
	changed := *cmp.Or(n, &yaml.Node{Kind: yaml.MappingNode})
	changed.Content = slices.Clone(changed.Content)
	key := path[0]
	i := find(&changed, key)
	switch position, err := strconv.Atoi(key); {
	case changed.Kind == yaml.ScalarNode:
		return nil, fmt.Errorf("the key before %q holds one value: end the key there", key)
	case changed.Kind == yaml.SequenceNode && err == nil && position >= 1 && position <= len(changed.Content):
		i = position - 1
	case changed.Kind == yaml.SequenceNode || err == nil:
		return nil, fmt.Errorf("the file has no entry %q there: give the position of one that it lists, from 1", key)
	case i < 0:
		changed.Content = append(changed.Content, text(key), nil)
		i = len(changed.Content) - 1
	}
	child := changed.Content[i]
	if (key == "client" || key == "server") && child != nil && child.Kind == yaml.ScalarNode {
		// An end's text form is short for a mapping with the key tcp.
		child = &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{text("tcp"), child}}
	}
	var err error
	changed.Content[i], err = replace(child, path[1:], value)
	return &changed, err
}
