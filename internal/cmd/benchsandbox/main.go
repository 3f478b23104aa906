// Command benchsandbox compares iperf3 in uto-runsc with iperf3 in stock runsc.
// The other end is Linux, across a veth pair. See docs/performance.md.
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/uto-stack/uto-stack/internal/netns"
)

// target is the least share of stock's rate that passes.
const target = 0.97

func main() {
	log.SetFlags(0)
	stock := flag.String("stock", "bin/stock-runsc", "`PATH` of runsc from the unpatched gVisor")
	patched := flag.String("patched", "bin/uto-runsc", "`PATH` of uto-runsc")
	settings := flag.String("uto-stack", "uto=1h,lmdr", "the settings of uto-runsc")
	runs := flag.Int("runs", 50, "transfers for each runtime and direction")
	seconds := flag.Int("seconds", 2, "the length of a transfer")
	flag.Parse()
	if *runs < 1 || *seconds < 1 {
		log.Fatal("there is nothing to measure: give -runs and -seconds of 1 or more")
	}

	runtimes := [2][]string{{*stock}, {*patched, "--uto-stack=" + *settings}}
	met := true
	fmt.Println("| The sandbox | Stock, Gbit/s | uto-runsc, Gbit/s | Ratio |\n|---|---|---|---|")
	for _, direction := range []string{"sends", "receives"} {
		var rates [2][]float64
		for run := range *runs {
			for _, i := range []int{run % 2, 1 - run%2} { // neither always goes first
				rate, err := transfer(runtimes[i], direction == "receives", *seconds)
				if err != nil {
					log.Fatal(err)
				}
				rates[i] = append(rates[i], rate)
			}
		}
		ratio := median(rates[1]) / median(rates[0])
		fmt.Printf("| %s | %s | %s | %.3f |\n", direction, spread(rates[0]), spread(rates[1]), ratio)
		met = met && ratio >= target
	}
	if !met {
		log.Fatalf("uto-runsc is below %v of stock", target)
	}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func spread(values []float64) string {
	return fmt.Sprintf("%.2f (%.2f to %.2f)", median(values), slices.Min(values), slices.Max(values))
}

// transfer returns the rate of one run of iperf3, in Gbit/s.
func transfer(runtime []string, reverse bool, seconds int) (float64, error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(seconds)*time.Second+time.Minute)
	defer cancel()
	outside, err := netns.New()
	if err != nil {
		return 0, err
	}
	defer outside.Close()
	inside, err := netns.New()
	if err != nil {
		return 0, err
	}
	defer inside.Close()
	insidePath, err := wire(outside, inside)
	if err != nil {
		return 0, err
	}

	server := command(ctx, "iperf3", "--server", "--one-off", "--forceflush", "--interval=0")
	banner, err := server.StdoutPipe()
	if err != nil {
		return 0, err
	}
	if err := outside.Do(server.Start); err != nil {
		return 0, err
	}
	defer func() { cancel(); _ = server.Wait() }()
	bufio.NewScanner(banner).Scan() // it listens

	bundle, err := os.MkdirTemp("", "benchsandbox")
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(bundle) }()
	client := []string{"iperf3", "--client=10.77.0.1", "--json", "--time=" + strconv.Itoa(seconds)}
	if reverse {
		client = append(client, "--reverse")
	}
	if err := writeSpec(bundle, insidePath, client); err != nil {
		return 0, err
	}
	out, err := command(ctx, slices.Concat(runtime, []string{"--root=" + bundle, "--ignore-cgroups", "run", "--bundle=" + bundle, "bench"})...).Output()
	if err != nil {
		return 0, fmt.Errorf("%s: %w: %s", runtime[0], err, out)
	}
	var report struct {
		End struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	if err := json.Unmarshal(out, &report); err != nil || report.End.Received.Rate == 0 {
		return 0, fmt.Errorf("iperf3 reports no rate: %s", out)
	}
	return report.End.Received.Rate / 1e9, nil
}

func command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// wire joins the namespaces, and returns the path of the inner one.
func wire(outside, inside *netns.Namespace) (path string, err error) {
	const configure = "ip addr add 10.77.0.%d/24 dev eth0; ip link set eth0 up"
	shell := func(script string) func() error { return command(context.Background(), "sh", "-ec", script).Run }
	_ = inside.Do(func() error { path = fmt.Sprintf("/proc/%d/task/%d/ns/net", os.Getpid(), syscall.Gettid()); return nil })
	if err := outside.Do(shell("ip link add eth0 type veth peer name eth0 netns " + path + "; " + fmt.Sprintf(configure, 1))); err != nil {
		return "", err
	}
	return path, inside.Do(shell(fmt.Sprintf(configure, 2)))
}

func writeSpec(bundle, namespace string, args []string) error {
	text, err := json.Marshal(specs.Spec{
		Version: specs.Version,
		Root:    &specs.Root{Path: "/", Readonly: true},
		Mounts:  []specs.Mount{{Type: "tmpfs", Destination: "/tmp"}},
		Process: &specs.Process{Args: args, Cwd: "/", Env: []string{"PATH=" + os.Getenv("PATH")}},
		Linux:   &specs.Linux{Namespaces: []specs.LinuxNamespace{{Type: specs.NetworkNamespace, Path: namespace}}},
	})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(bundle, "config.json"), text, 0o600)
}
