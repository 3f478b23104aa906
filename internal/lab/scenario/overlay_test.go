package scenario

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

const withFlows = "version: 1\nduration: 9s\npath: {rate: 1Mbit}\nclient: uto=1h,lmdr\nflows:\n"

func scenariosOf(t *testing.T, text string, sweep Sweep) ([]Scenario, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	save(t, "s", text)
	return sweepFile("s", sweep)
}

// sockets describes the settings of each flow's client and server.
func sockets(t *testing.T, s Scenario) string {
	t.Helper()
	var all []string
	for _, f := range s.Flows {
		var ends [2]string
		for _, side := range []Side{Client, Server} {
			end, err := f.Overlay(side).Over(s.Host(side))
			if err != nil {
				t.Fatal(err)
			}
			ends[side] = bridge.Config{TCP: end.TCP, CongestionControl: end.CC}.String()
			if end.SendBuffer != 0 {
				ends[side] += fmt.Sprint("+", end.SendBuffer)
			}
		}
		all = append(all, ends[Client]+"/"+ends[Server])
	}
	return strings.Join(all, " ")
}

func TestFlowsSettingsLieOverTheHosts(t *testing.T) {
	all, err := scenariosOf(t, withFlows+`- {cc: cubic, server: {cc: reno, send-buffer: 8KiB}}
- {client: {lmdr: false, tcp: "lmdr,eifel=safe"}}
- {client: stock, server: lmdr}
`, Sweep{})
	if err != nil {
		t.Fatal(err)
	}
	s := all[0]
	otherHosts := s
	otherHosts.Client, otherHosts.Server = End{CC: "reno"}, End{TCP: bridge.Settings{Plain: true}}
	for _, c := range []struct {
		name string
		s    Scenario
		want string
	}{
		{"stock", s.Plain(), "cc=cubic,plain/cc=reno,plain+8192 plain/plain plain/plain"},
		{"without", Without.Apply(s), "eifel=off,cc=cubic/eifel=off,cc=reno+8192 eifel=off/eifel=off plain/eifel=off"},
		{"as written", s, "uto=1h0m0s,lmdr,cc=cubic/cc=reno+8192 uto=1h0m0s,eifel=safe/ plain/lmdr"},
		{"other hosts", otherHosts, "cc=cubic/cc=reno,plain+8192 eifel=safe,cc=reno/plain cc=reno,plain/lmdr"},
		{"reversed", s.Reversed(), "uto=1h0m0s,lmdr,cc=reno+8192/cc=cubic uto=1h0m0s,lmdr/eifel=safe uto=1h0m0s,lmdr/plain"},
	} {
		if got := sockets(t, c.s); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestFlowsKeysCanBeSwept(t *testing.T) {
	const text = withFlows + "- {client: stock}\n- {name: far}"
	for key, want := range map[string]string{
		"flows.1.cc":        "cc=reno,plain/cc=reno uto=1h0m0s,lmdr/",
		"flows.1.client.cc": "cc=reno,plain/ uto=1h0m0s,lmdr/",
	} {
		if all, err := scenariosOf(t, text, Sweep{key, []string{"reno"}}); err != nil || sockets(t, all[0]) != want {
			t.Errorf("%s: got %+v, %v", key, all, err)
		}
	}
	all, err := scenariosOf(t, text, Sweep{"flows.2.delay", []string{"1s"}})
	if err != nil || all[0].Flows[1] != (Flow{Name: "far", Delay: time.Second}) {
		t.Errorf("got %+v, %v", all, err)
	}
}

func TestMistakesInAFlowsSettingsGetTheirLine(t *testing.T) {
	for line, cause := range map[string]string{
		"cc: vegas":                       "cubic",
		"cc: reno,lmdr":                   "cubic",
		"delay: -1s":                      "bad delay",
		"client: tfo":                     "no setting",
		"client: uto":                     "needs a value",
		"client: [lmdr]":                  "has no keys",
		"client: {eifel: on}":             "bad eifel",
		"client: {delay: 1s}":             "no key of a flow's client",
		"client: stock,lmdr":              "neither UTO nor LMDR",
		"client: {send-buffer: 1B}":       "4KiB",
		"server: uto-max-long=5":          "uto-max-long is a setting of a whole host",
		"server: {uto-trust: 10.0.0.0/8}": "uto-trust is a setting of a whole host",
	} {
		_, err := scenariosOf(t, withFlows+"- from: client\n  "+line, Sweep{})
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "s:7:") || !strings.Contains(got, cause) {
			t.Errorf("%s: got %v, want s:7 and %q", line, err, cause)
		}
	}
}
