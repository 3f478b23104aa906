package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"
)

var parseDistribution = oneOf(map[string]distribution{"exponential": exponential, "pareto": pareto, "lognormal": lognormal, "uniform": uniform})

// sizeForms has the sets of keys that describe each distribution. Each may have max too.
var sizeForms = map[distribution]struct {
	keys    [][]string
	example string
}{
	fromFile:    {[][]string{{"file"}}, "{distribution: exponential, mean: 100KB} or {file: sizes.txt}"},
	exponential: {[][]string{{"distribution", "mean"}}, "{distribution: exponential, mean: 100KB}"},
	pareto:      {[][]string{{"distribution", "mean", "shape"}, {"distribution", "min", "shape"}}, "{distribution: pareto, mean: 100KB, shape: 1.5}, or with min in place of mean"},
	lognormal:   {[][]string{{"distribution", "mean", "sigma"}, {"distribution", "median", "sigma"}}, "{distribution: lognormal, mean: 100KB, sigma: 1}, or with median in place of mean"},
	uniform:     {[][]string{{"distribution", "min", "max"}}, "{distribution: uniform, min: 10KB, max: 1MB}"},
}

// sizeField reads one size, or a distribution.
func sizeField(f *Flow) field {
	return func(r *reader, key string, n *yaml.Node) {
		if n.Kind == yaml.ScalarNode {
			into(&f.Bytes, parseSize)(r, key, n)
			return
		}
		f.Sizes = r.sizes(n)
		if r.err == nil {
			f.Bytes = f.Sizes.mean()
		}
	}
}

func (r *reader) sizes(n *yaml.Node) *Sizes {
	s := new(Sizes)
	scale, most := int64(0), int64(largestSize)
	size, shape := into(&scale, parseSize), into(&s.shape, parseShape)
	given := r.mapping(n, "a size", fields{
		"distribution": into(&s.kind, parseDistribution), "file": into(&s.listed, r.file.sizeList),
		"mean": size, "median": size, "min": size, "max": into(&most, parseSize), "shape": shape, "sigma": shape,
	})
	s.scale, s.most = float64(scale), float64(most)
	fits := func(keys []string) bool {
		for key := range given {
			if key != "max" && !slices.Contains(keys, key) {
				return false
			}
		}
		return !slices.ContainsFunc(keys, func(key string) bool { return given[key] == nil })
	}
	switch form := sizeForms[s.kind]; {
	case !slices.ContainsFunc(form.keys, fits):
		r.failf(n, "the size lacks a key, or has one too many: write it like %s", form.example)
	case most < scale:
		r.failf(given["max"], "max is below the other size: raise it")
	case given["mean"] == nil:
	case s.kind == pareto && s.shape <= 1:
		r.failf(given["shape"], "with this shape the sizes have no mean: give one above 1, or min in place of mean")
	case s.kind == pareto:
		s.scale *= (s.shape - 1) / s.shape
	case s.kind == lognormal:
		s.scale /= math.Exp(s.shape * s.shape / 2)
	}
	return s
}

func parseShape(text string) (float64, error) {
	number, unit := quantity(text)
	if unit == "" && number > 0 && number <= 10 {
		return number, nil
	}
	return 0, errors.New("give a number above 0 and up to 10, such as 1.5")
}

// sizeList reads a file of sizes.
func (f *File) sizeList(path string) (*sizeList, error) {
	path = f.locate(path)
	if list := f.sizeLists[path]; list != nil {
		return list, nil
	}
	text, err := readPart(path, &f.sizeListBytes, mostSizeListBytes, "the files of sizes are above the limit of %d MB: give a sample of the sizes")
	if err != nil {
		return nil, err
	}
	list := new(sizeList)
	for number, line := range filledLines(text) {
		line, _, _ = bytes.Cut(line, []byte("#"))
		if len(line) == 0 {
			continue
		}
		size, err := parseListedSize(string(bytes.TrimSpace(line)))
		if err != nil {
			return nil, mistakef(path, number, "%.40q is no size: %w", line, err)
		}
		list.sizes, list.mean = append(list.sizes, size), list.mean+float64(size)
	}
	if len(list.sizes) == 0 {
		return nil, mistakef(path, 1, "the file has no size: list one on each line, such as 1500 or 20KB")
	}
	list.mean /= float64(len(list.sizes))
	slices.Sort(list.sizes)
	f.sizeLists[path] = list
	return list, nil
}

// parseListedSize takes a bare number as bytes, as a log gives them.
func parseListedSize(text string) (int64, error) {
	size, err := strconv.ParseInt(text, 10, 64)
	if err == nil && size >= 1 && size <= largestSize {
		return size, nil
	}
	size, err = parseSize(text)
	if err != nil {
		return 0, fmt.Errorf("on each line %w, or whole bytes such as 1500, and begin a heading with #", err)
	}
	return size, nil
}
