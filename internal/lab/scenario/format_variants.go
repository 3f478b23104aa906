package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// More variants, or longer names, would fit neither a table nor a plot's legend.
const mostVariants, longestName = 8, 40

var (
	standardVariants = map[string]Variant{Stock.Name: Stock, Without.Name: Without, With.Name: With}
	parseStandard    = oneOf(standardVariants)
)

// variants reads the list of runs of s, which is complete but for them.
func (r *reader) variants(n *yaml.Node, s Scenario) (all []Variant) {
	if n == nil || r.err != nil {
		return nil
	}
	entries := r.list(n, "variants")
	if len(entries) == 0 {
		r.failf(n, "there is nothing to run: add a variant, such as - {name: cubic, cc: cubic}, or remove the key")
	} else if len(entries) > mostVariants {
		r.failf(entries[mostVariants], "the variants are above the limit of %d: list fewer, or use --sweep", mostVariants)
		return nil
	}
	for _, entry := range entries {
		v := r.variant(entry, s)
		if i := slices.IndexFunc(all, func(other Variant) bool { return other.Name == v.Name || other.Label == v.Label }); i >= 0 {
			r.failf(entry, "the variant %q is on line %d already: give each its own name", v.Label, entries[i].Line)
		}
		all = append(all, v)
	}
	return all
}

func (r *reader) variant(n *yaml.Node, s Scenario) Variant {
	if n.Kind == yaml.ScalarNode {
		v, err := parseStandard(n.Value)
		if err != nil {
			r.failf(n, "bad variant %.60q: %w, or write one such as {name: cubic, cc: cubic}", n.Value, err)
		}
		return v
	}
	var name string
	base, told := With, true
	known := fields{
		"name": into(&name, parseVariantName), "base": into(&base, parseStandard), "told": into(&told, parseSwitch),
		"client": later, "server": later,
	}
	// The other keys are settings for both ends.
	both := &yaml.Node{Kind: yaml.MappingNode, Line: n.Line}
	for _, key := range endKeys() {
		known[key] = func(_ *reader, key string, value *yaml.Node) {
			both.Content = append(both.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: key, Line: value.Line}, value)
		}
	}
	given := r.mapping(n, "a variant", known)
	if given["name"] == nil {
		r.failf(n, "the variant has no name: add one, such as name: cubic")
	}
	if r.err != nil {
		return Variant{}
	}
	var hosts [2]End
	for _, side := range []Side{Client, Server} {
		hosts[side] = r.layOver(base.Apply(s).Host(side), side, both, given[side.String()])
	}
	if given["told"] == nil {
		told = base.Name != Without.Name
	}
	v := Variant{Name: name, Label: name, Apply: func(s Scenario) Scenario {
		s.Client, s.Server = hosts[Client], hosts[Server]
		if base.Name != With.Name {
			s = s.withHostsTCP(base)
		}
		if !told {
			s = s.untold()
		}
		return s
	}}
	applied := v.Apply(s)
	r.check(n, applied.Validate())
	if applied.allStock() {
		r.refuseWhatStockLacks(given)
	}
	return v
}

// refuseWhatStockLacks keeps a column from being named for a setting that it does not run.
func (r *reader) refuseWhatStockLacks(given map[string]*yaml.Node) {
	const format = "stock gVisor has no %s, and this variant runs it at both ends: remove the setting, or add stock: false"
	if n := given["cc"]; n != nil && n.Value == "bbr" {
		r.failf(n, format, n.Value)
	}
	if n := given["eifel"]; n != nil && n.Value != "off" {
		r.failf(n, format, "eifel")
	}
}

// layOver returns a host with each layer of settings on top. A layer may be missing.
func (r *reader) layOver(host End, side Side, layers ...*yaml.Node) End {
	for _, n := range layers {
		if n == nil || isNull(n) {
			continue
		}
		var err error
		host, err = r.changes(n, "a variant's ", side, Overlay{}, func(Overlay) error { return nil }).Over(host)
		r.check(n, err)
	}
	return host
}

// endKeys lists the keys of an end's settings.
func endKeys() []string {
	keys := []string{"tcp", "send-buffer"}
	for _, key := range new(bridge.Config).Keys() {
		keys = append(keys, key.Name)
	}
	return keys
}

func parseVariantName(text string) (string, error) {
	text = strings.TrimSpace(text)
	_, standard := standardVariants[text]
	switch {
	case standard:
		return "", fmt.Errorf("that is a standard run: write - %s for it, or choose another name and add base: %[1]s", text)
	case text == "off" || text == "on":
		return "", errors.New("the JSON and the CSV have a run of that name already: choose another")
	}
	return parseName(text)
}

// parseName reads the name of a variant or of a flow.
func parseName(text string) (string, error) {
	text = strings.TrimSpace(text)
	switch {
	case text == "" || utf8.RuneCountInString(text) > longestName:
		return "", fmt.Errorf("give a name of 1 to %d characters", longestName)
	case strings.ContainsFunc(text, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }):
		return "", errors.New("it has a control character: give one line of plain text")
	}
	return text, nil
}
