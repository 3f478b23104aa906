package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/uto-stack/uto-stack/internal/checks/race"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/stack"
)

const defaultRuns, maxRuns = 3, 1000

// sender is a TCP to race.
type sender struct {
	name  string
	linux bool
	cc    string // empty for the default
	tcp   stack.TCP
	told  bool
	// runs, unless zero, replaces defaultRuns.
	runs int
	// optional leaves it out unless -senders names it, or a target needs it.
	optional bool
}

func (s sender) String() string { return s.name }

// judged names the sender that the targets are for.
const judged = "full"

var withLMDR = stack.TCP{LMDR: stack.LMDR{Enabled: true}}

// From "stock" on, each sender adds one thing to the one before.
var senders = []sender{
	{name: "linux", linux: true, cc: "cubic", optional: true}, // Another name for the next.
	{name: "linux-cubic", linux: true, cc: "cubic"},
	{name: "linux-bbr", linux: true, cc: "bbr"},
	{name: "stock", cc: "cubic", tcp: stack.TCP{Plain: true}, runs: 1, optional: true},
	{name: "recovery", cc: "cubic", tcp: stack.TCP{Eifel: stack.EifelOff}, optional: true},
	{name: "eifel", cc: "cubic", optional: true},
	{name: "told", cc: "cubic", told: true, optional: true},
	{name: "cubic", cc: "cubic", told: true, tcp: withLMDR, optional: true},
	{name: judged, told: true, tcp: withLMDR},
}

// formerNames still work in the flags.
var formerNames = map[string]string{"plain": "stock"}

// line is one line of the table.
type line struct {
	row     row
	sender  sender
	results []race.Result // one for each run
	// done counts the runs that have their result.
	done int
}

// plan lists the lines that the flags ask for. Zero runs means each line's own.
func plan(all []row, rowNames, senderNames string, runs int) ([]line, error) {
	if runs < 0 || runs > maxRuns {
		return nil, fmt.Errorf("-runs is out of range: give 1 to %d", maxRuns)
	}
	chosenRows, err := choose("row", all, rowNames)
	if err != nil {
		return nil, err
	}
	chosenSenders, err := choose("sender", senders, senderNames)
	if err != nil {
		return nil, err
	}
	var lines []line
	for _, r := range chosenRows {
		for _, s := range chosenSenders {
			needed := slices.ContainsFunc(r.targets, func(t target) bool { return t.rival.name == s.name })
			if senderNames == "" && s.optional && !needed || rowNames == "" && r.optional || s.linux && r.noSACK {
				continue
			}
			count := cmp.Or(s.runs, defaultRuns)
			if s.name == judged {
				count = cmp.Or(r.judgedRuns, count)
			}
			lines = addLine(lines, r, s, cmp.Or(runs, count))
		}
	}
	return lines, nil
}

// addLine adds a line unless it is there. Linux sends only to Linux, so two rows may share its line.
func addLine(lines []line, r row, s sender, runs int) []line {
	if s.linux {
		r.toOurs, r.Name = false, r.pathName()
	}
	l := line{row: r, sender: s, results: make([]race.Result, runs)}
	if slices.ContainsFunc(lines, func(other line) bool { return other.String() == l.String() }) {
		return lines
	}
	return append(lines, l)
}

func (l line) String() string { return l.row.Name + " " + l.sender.name }

func choose[T fmt.Stringer](what string, all []T, list string) ([]T, error) {
	if list == "" || list == "all" {
		return all, nil
	}
	var chosen []T
	for name := range strings.SplitSeq(list, ",") {
		name = strings.TrimSpace(name)
		i := slices.Index(names(all), cmp.Or(formerNames[name], name))
		if i < 0 {
			return nil, fmt.Errorf("%q is no %s: choose from %s", name, what, strings.Join(names(all), ", "))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

func names[T fmt.Stringer](all []T) (list []string) {
	for _, item := range all {
		list = append(list, item.String())
	}
	return list
}

// race describes one run. Every sender meets the same seeds. The receiver is
// Linux, unless it is the mover or the row says so: then it is the same TCP as the sender.
func (l line) race(run int) race.Race {
	s := l.row.Scenario
	s.Client.TCP, s.Server.TCP = l.sender.tcp, l.sender.tcp
	s.Client.CC, s.Server.CC = l.sender.cc, l.sender.cc
	if !l.sender.told {
		s.Timeline = slices.Clone(s.Timeline)
		for i := range s.Timeline {
			s.Timeline[i].Client = scenario.Untold
		}
	}
	return race.Race{
		Scenario: s, Seed: uint64(run) + 1, NoSACK: l.row.noSACK,
		Linux: [2]bool{scenario.Client: l.sender.linux, scenario.Server: l.sender.linux || !l.row.receiverMoves() && !l.row.toOurs},
	}
}
