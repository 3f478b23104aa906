// Package report presents an experiment as one HTML page, which needs no
// network and no script.
package report

import (
	_ "embed"
	"errors"
	"html/template"
	"io"

	"github.com/uto-stack/uto-stack/internal/lab"
)

// mostHistories keeps the page of a long sweep small.
const mostHistories = 6

//go:embed page.html
var pageSource string

type page struct {
	*lab.Report
	Table     table
	Overview  []picture
	Histories []history
}

type history struct {
	lab.Case
	Pictures []picture
}

type picture struct {
	Title, Caption string
	SVG            template.HTML
}

// Write writes the page.
func Write(w io.Writer, r *lab.Report) (err error) {
	if len(r.Cases) == 0 {
		return errNoCase
	}
	p := page{Report: r, Table: summarize(r.Cases)}
	if r.Sweep != "" {
		if p.Overview, err = pictures(sweepFigure(r)); err != nil {
			return err
		}
	}
	for _, c := range spread(r.Cases, mostHistories) {
		drawn, err := pictures(goodputFigure(c), sequenceFigure(c), windowFigure(c), timerFigure(c))
		if err != nil {
			return err
		}
		p.Histories = append(p.Histories, history{c, drawn})
	}
	layout, err := template.New("page").Parse(pageSource)
	if err != nil {
		return err
	}
	return layout.Execute(w, p)
}

// WriteGoodput writes the first case's plot of goodput as an SVG file.
func WriteGoodput(w io.Writer, r *lab.Report) error {
	if len(r.Cases) == 0 {
		return errNoCase
	}
	svg, err := goodputFigure(r.Cases[0]).svg()
	if err == nil {
		_, err = io.WriteString(w, svg)
	}
	return err
}

var errNoCase = errors.New("the report has no case: give one that lab run made")

func pictures(figures ...figure) (all []picture, err error) {
	for _, f := range figures {
		svg, err := f.svg()
		if err != nil {
			return nil, err
		}
		all = append(all, picture{f.title, f.caption, template.HTML(svg)}) // The canvas has escaped its text.
	}
	return all, nil
}

// spread returns at most n evenly spaced elements, the first and last among them.
func spread[T any](all []T, n int) []T {
	if len(all) <= n {
		return all
	}
	some := make([]T, n)
	for i := range some {
		some[i] = all[i*(len(all)-1)/(n-1)]
	}
	return some
}
