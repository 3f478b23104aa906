package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/rig"
)

// sandbox compares iperf3 in uto-runsc with iperf3 in stock runsc. The other end is Linux, across a veth pair.
func sandbox() func() error {
	stock := flag.String("stock", "bin/stock-runsc", "`PATH` of runsc from the unpatched gVisor")
	patched := flag.String("patched", "bin/uto-runsc", "`PATH` of uto-runsc")
	settings := flag.String("uto-stack", "uto=1h,lmdr", "the settings of uto-runsc")
	runs := flag.Int("runs", 50, "transfers for each runtime and direction")
	seconds := flag.Int("seconds", 2, "the length of a transfer")
	return func() (missed error) {
		if *runs < 1 || *seconds < 1 || *seconds > 30 {
			return errors.New("give -runs of 1 or more, and -seconds of 1 to 30")
		}
		target := table.AtLeast(0.97)
		runtimes := [2][]string{{*stock}, {*patched, "--uto-stack=" + *settings}}
		out := table.New(1, "The sandbox", "Stock, Gbit/s", "uto-runsc, Gbit/s", "Ratio", "Target", "Met")
		for _, direction := range []string{"sends", "receives"} {
			client := []string{"iperf3", "--client=10.77.0.1", "--json", fmt.Sprint("--time=", *seconds)}
			if direction == "receives" {
				client = append(client, "--reverse")
			}
			var rates [2][]float64
			for run := range *runs {
				for _, i := range []int{run % 2, 1 - run%2} { // Neither always goes first.
					if err := rig.Run(func(t rig.T) { rates[i] = append(rates[i], iperf(t, runtimes[i], client)) }); err != nil {
						return err
					}
				}
			}
			ratio := table.Median(rates[1]) / table.Median(rates[0])
			out.Add(direction, table.Range(rates[0], 2), table.Range(rates[1], 2), table.Format(ratio, 3), target.String(), target.Verdict(ratio))
			if !target.Met(ratio) {
				missed = fmt.Errorf("uto-runsc is below %v of stock", target.Limit)
			}
		}
		fmt.Print(out)
		return missed
	}
}

// iperf runs the client in a sandbox, and returns its rate in Gbit/s.
func iperf(t rig.T, runtime, client []string) float64 {
	outside, inside := rig.NewHost(t), rig.NewHost(t)
	outside.Veth("eth0", inside, "eth0")
	outside.AddAddresses("eth0", "10.77.0.1/24")
	inside.AddAddresses("eth0", "10.77.0.2/24")
	_, banner := outside.StartPiped(outside.Command("iperf3", "--server", "--one-off", "--forceflush", "--interval=0"))
	bufio.NewScanner(banner).Scan() // It listens.

	bundle := t.TempDir()
	spec, err := json.Marshal(specs.Spec{
		Version: specs.Version,
		Root:    &specs.Root{Path: "/", Readonly: true},
		Mounts:  []specs.Mount{{Type: "tmpfs", Destination: "/tmp"}},
		Process: &specs.Process{Args: client, Cwd: "/", Env: []string{"PATH=" + os.Getenv("PATH")}},
		Linux:   &specs.Linux{Namespaces: []specs.LinuxNamespace{{Type: specs.NetworkNamespace, Path: inside.Path()}}},
	})
	rig.Check(t, errors.Join(err, os.WriteFile(filepath.Join(bundle, "config.json"), spec, 0o600)))
	text := outside.Run(runtime[0], slices.Concat(runtime[1:], []string{"--root=" + bundle, "--ignore-cgroups", "run", "--bundle=" + bundle, "bench"})...)
	var report struct {
		End struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	if err := json.Unmarshal([]byte(text), &report); err != nil || report.End.Received.Rate == 0 {
		t.Fatalf("iperf3 reports no rate: %s", text)
	}
	return report.End.Received.Rate / 1e9
}
