// Package report presents an experiment as one HTML page, which needs no
// network and no script.
package report

import (
	_ "embed"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"io"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/plot/vg/draw"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// mostPlottedRuns keeps the page of a long sweep small: it limits the cases that get plots of their own.
const mostPlottedRuns = 15

//go:embed page.html
var pageSource string

type page struct {
	*lab.Report
	LastSeed uint64
	Runs     []runEntry
	// Overview and Goodputs are for a sweep.
	Overview []picture
	Goodputs table
	Sections []section
	Plotted  int
	err      error
}

type runEntry struct {
	Label, Meaning string
	Sample         template.HTML
}

// section is one case.
type section struct {
	lab.Case
	Table    table
	Pictures []picture
}

type picture struct {
	Title, Caption string
	Plots          []drawing
}

type drawing struct {
	Description, FileName string
	SVG                   template.HTML
	File                  template.URL
}

// Write writes the page.
func Write(w io.Writer, r *lab.Report) error {
	if err := check(r); err != nil {
		return err
	}
	p := page{Report: r, LastSeed: r.Seed + uint64(max(r.Seeds, 1)-1)}
	runs := runsOf(r.Cases[0])
	for _, run := range runs {
		svg, err := drawSVG(sampleWidth, lineHeight, func(c draw.Canvas) { run.Thumbnail(&c) })
		p.Runs, p.err = append(p.Runs, runEntry{run.Label, run.meaning, template.HTML(svg)}), errors.Join(p.err, err)
	}
	if r.Sweep2 != "" {
		p.Overview, p.Goodputs = p.pictures("", heatMaps(r)...), sweepTable(r)
	} else if r.Sweep != "" {
		p.Overview, p.Goodputs = p.pictures("", p.withIntervals(sweepFigure(r))), sweepTable(r)
	}
	for _, c := range r.Cases {
		p.Sections = append(p.Sections, section{Case: c, Table: caseTable(c)})
	}
	for _, i := range spread(len(r.Cases), max(2, mostPlottedRuns/len(runs))) {
		p.Sections[i].Pictures = p.pictures(pair(r.Cases[i].Value, r.Cases[i].Value2), p.figures(r.Cases[i])...)
		p.Plotted++
	}
	layout, err := template.New("page").Parse(pageSource)
	err = errors.Join(err, p.err)
	if err != nil {
		return err
	}
	return layout.Execute(w, p)
}

// WriteGoodput writes the first case's plots of goodput, side by side, as an SVG file.
func WriteGoodput(w io.Writer, r *lab.Report) error {
	if err := check(r); err != nil {
		return err
	}
	f := goodputFigure(r.Cases[0])
	if len(f.panels) == 0 {
		return errNoRuns
	}
	var legend []key
	for _, p := range f.panels {
		for _, k := range p.legend {
			if !slices.ContainsFunc(legend, func(other key) bool { return other.name == k.name }) {
				legend = append(legend, k)
			}
		}
	}
	svg, err := f.svg(f.panels, legend)
	if err == nil {
		_, err = io.WriteString(w, svg+"\n")
	}
	return err
}

var errNoRuns = errors.New("the report lacks runs: give one that this version of lab run made")

func check(r *lab.Report) error {
	if len(r.Cases) == 0 || slices.ContainsFunc(r.Cases, func(c lab.Case) bool { return len(c.Runs) == 0 || len(c.Runs) != len(r.Cases[0].Runs) }) {
		return errNoRuns
	}
	return nil
}

// figures returns those of one case. With several seeds, a plot that shows only the first says so.
func (p *page) figures(c lab.Case) (all []figure) {
	var seed string
	if p.Seeds > 1 {
		seed = fmt.Sprintf(" (seed\u00a0%d)", p.Seed)
	}
	if p.Sweep == "" && (len(c.Runs) > 1 || p.Seeds > 1) {
		all = append(all, p.withIntervals(barsFigure(c)))
	}
	all = append(all, p.withIntervals(distributionsFigure(c, seed)), p.withIntervals(classesFigure(c)))
	for _, f := range histories(c) {
		for _, panel := range f.panels {
			panel.title += seed
		}
		all = append(all, f)
	}
	return all
}

func (p *page) withIntervals(f figure) figure {
	if p.Seeds > 1 {
		f.caption += fmt.Sprintf(" An error bar is the confidence interval of the median of %d seeds.", p.Seeds)
	}
	return f
}

var notInFileName = regexp.MustCompile(`[^\pL\pN]+`)

// pictures draws the figures that have panels, for the case of a sweep's value.
func (p *page) pictures(value string, figures ...figure) (all []picture) {
	for _, f := range figures {
		drawn := picture{Title: f.title, Caption: f.caption}
		for _, one := range f.panels {
			svg, err := f.svg([]*panel{one}, one.legend)
			p.err = errors.Join(p.err, err)
			description := f.title + ": " + one.title
			drawn.Plots = append(drawn.Plots, drawing{
				Description: description,
				FileName:    strings.Trim(notInFileName.ReplaceAllString(strings.ToLower(value+" "+description), "-"), "-") + ".svg",
				SVG:         template.HTML(svg), // The canvas has escaped its text.
				File:        template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString([]byte(svg))),
			})
		}
		if len(drawn.Plots) > 0 {
			all = append(all, drawn)
		}
	}
	return all
}

// spread returns at most n evenly spaced indexes below count, the first and last among them.
func spread(count, n int) []int {
	some := make([]int, min(count, n))
	for i := range some {
		some[i] = i * (count - 1) / max(len(some)-1, 1)
	}
	return some
}
