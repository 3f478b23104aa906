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

// Scenarios returns a scenario for each combination of the sweeps' values, with
// the last sweep changing fastest, or one without a sweep. It refuses what is
// above the limits on work in virtual time.
func (f *File) Scenarios(sweeps ...Sweep) ([]Scenario, error) {
	plain, err := f.decode(f.root)
	if err != nil {
		return nil, err
	}
	cases, err := combine(sweeps)
	if err != nil {
		return nil, err
	}
	var all []Scenario
	for _, settings := range cases {
		s := plain
		if len(settings) > 0 {
			s, err = f.decodeWith(settings)
		}
		if m, ok := errors.AsType[mistake](err); ok && m.line == 0 {
			err = m.error // It is in no line of the file.
		}
		if err == nil && !slices.EqualFunc(s.Runs(), plain.Runs(), func(a, b Variant) bool { return a.Name == b.Name }) {
			err = errors.New("every case must have the same variants: list them all in the file, and sweep another key")
		}
		if err != nil {
			for _, set := range slices.Backward(settings) {
				err = fmt.Errorf("--sweep %s=%s: %w", set.key, set.value, err)
			}
			return nil, err
		}
		all = append(all, s)
	}
	return all, f.checkWork(all)
}

// setting is one value of a sweep.
type setting struct{ key, value string }

// combine returns the settings of each case.
func combine(sweeps []Sweep) ([][]setting, error) {
	cases := [][]setting{nil}
	for _, sweep := range sweeps {
		switch count := len(cases) * len(sweep.Values); {
		case sweep.Key == "":
			continue
		case slices.ContainsFunc(cases[0], func(s setting) bool { return strings.HasPrefix(s.key+".", sweep.Key+".") }):
			return nil, fmt.Errorf("the sweep of %s would replace the values of the other: sweep two different keys", sweep.Key)
		case count > mostSweepValues:
			return nil, fmt.Errorf("the sweeps make %d cases, above the limit of %d: give fewer values", count, mostSweepValues)
		}
		var longer [][]setting
		for _, settings := range cases {
			for _, value := range sweep.Values {
				longer = append(longer, append(slices.Clip(settings), setting{sweep.Key, value}))
			}
		}
		cases = longer
	}
	return cases, nil
}

func (f *File) decodeWith(settings []setting) (_ Scenario, err error) {
	root := f.root
	for _, s := range settings {
		root, err = replace(root, strings.Split(s.key, "."), s.value)
		if err != nil {
			return Scenario{}, err
		}
	}
	return f.decode(root)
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
