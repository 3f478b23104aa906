package lab

import (
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// Class sums up the flows that share a name and have a last byte.
type Class struct {
	Name      string `json:"name"`
	Flows     int    `json:"flows"`
	Completed int    `json:"completed"`
	// Completion is like that of [Outcome].
	Completion *Percentiles `json:"completion,omitzero"`
}

// classesOf returns the same classes for every seed, as each entry of a scenario has at least one flow.
func classesOf(flows []scenario.Flow, results []FlowResult) (all []Class) {
	position, times := map[string]int{}, map[string][]time.Duration{}
	for i, f := range flows {
		if f.Name == "" || !f.Ends() {
			continue
		}
		if _, known := position[f.Name]; !known {
			position[f.Name], all = len(all), append(all, Class{Name: f.Name})
		}
		all[position[f.Name]].Flows++
		if results[i].Complete {
			times[f.Name] = append(times[f.Name], results[i].CompletedAfter)
		}
	}
	for i, c := range all {
		all[i].Completed, all[i].Completion = len(times[c.Name]), PercentilesOf(times[c.Name])
	}
	return all
}

// Metric returns the [Figure.Name] of one of the class's figures.
func (c Class) Metric(name string) string { return "classes." + c.Name + "." + name }

// classFigures leaves out of a table a class of one flow that has its own row there.
func (o *Outcome) classFigures() (all []Figure) {
	for _, c := range o.Classes {
		times := percentiles(wait, c.Metric("completion"), "  completion time", "%.3f s", c.Completion)
		times[0].awaited = true
		figures := append([]Figure{
			figure(c.Metric("flows"), c.Name+": flows", "%.0f", asFloat(c.Flows)),
			figure(c.Metric("completed"), "  completed", "%.0f", asFloat(c.Completed)),
		}, times...)
		if c.Flows == 1 && o.listsFlows() {
			figures[2].awaited = false
			detailIf(true, figures...)
		}
		all = append(all, figures...)
	}
	return all
}
