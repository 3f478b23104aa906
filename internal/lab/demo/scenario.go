package demo

import (
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/uto-stack/uto-stack/internal/lab"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/scenario"
	"github.com/uto-stack/uto-stack/stack"
)

const roundTrip = 80 * time.Millisecond

// example is a download by a mobile client, and what is shown of it.
type example struct {
	scenario.Scenario
	rows []row
}

var outage = example{scenario.Scenario{
	Summary:  "UTO: a 2 h outage. The server would wait 15 min, and the client asks it for 3 h.",
	Path:     emulator.Symmetric(2*emulator.Mbit, roundTrip, 100*time.Millisecond),
	Timeline: scenario.Timeline{{Kind: scenario.Outage, At: 2 * time.Second, For: 2 * time.Hour, Client: scenario.LinkUp}},
	Client:   scenario.End{TCP: stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: 3 * time.Hour}}},
	Server:   scenario.End{TCP: stack.TCP{UTO: stack.UTO{Enabled: true}}},
	Flows:    []scenario.Flow{{From: scenario.Server, Bytes: 1e6}},
	Duration: 3 * time.Hour,
	Measured: scenario.Interval{To: 3 * time.Hour},
}, []row{outcomeRow, deliveredRow, resumeRow}}

func spikes() example {
	s := download("spike", "Eifel: a 10 Mbit/s link holds all packets for 1.5 s in every 3 s, and loses none.")
	s.Path = emulator.Symmetric(10*emulator.Mbit, roundTrip, 3*time.Second)
	// A larger window would fill the queue, and push the RTO beyond the spikes.
	s.Server.SendBuffer = 256 << 10
	return example{s, []row{goodputRow, retransmitsRow, undoneRow}}
}

func handover() example {
	s := download("handover-up", "LMDR: the client moves from 2 to 50 Mbit/s, with a gap of 0.5 s. The next 3 s:")
	return example{s, []row{goodputRow, resumeRow}}
}

func download(builtin, summary string) scenario.Scenario {
	s, _ := scenario.Named(builtin) // The lab refuses the empty scenario of a wrong name.
	s.Summary = summary
	return s.Reversed()
}

// result is what one run measured.
type result struct {
	lab.FlowResult
	retransmits int
	// gaveUpAfter counts from the start of the trouble.
	gaveUpAfter time.Duration
}

// compare returns a result for each of the scenario's runs.
func (e example) compare() ([]result, error) {
	runs := e.Runs()
	results := make([]result, len(runs))
	var group errgroup.Group
	for i, v := range runs {
		group.Go(func() (err error) {
			results[i], err = measure(v.Apply(e.Scenario))
			return err
		})
	}
	return results, group.Wait()
}

func measure(s scenario.Scenario) (result, error) {
	r, err := lab.Run(s, 0)
	if err != nil {
		return result{}, err
	}
	flow := r.Flows[0]
	return result{flow, r.Resent, flow.TimedOutAt - s.Timeline[0].At}, nil
}
