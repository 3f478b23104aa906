//go:build integration

package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// labExec prepares "uto-stack lab exec" for the ordinary user, who has a TUN device in a mount namespace of the test's.
func (u *plainUser) labExec(scenario string, flags ...string) *exec.Cmd {
	const script = `mkdir -p dev; mount -t tmpfs tmpfs dev; mknod -m 666 dev/tun c 10 200; mount --bind dev/tun /dev/net/tun
		exec setpriv --reuid 54321 --regid 54322 --clear-groups "$@"`
	cmd := u.as(u.Command("unshare", slices.Concat(
		[]string{"--mount", "sh", "-ec", script, "sh", binary, "lab", "exec", u.write("path.yaml", "version: 1\n"+scenario)}, flags)...))
	cmd.SysProcAttr.Credential = nil
	return cmd
}

func (u *plainUser) read(name string) []byte {
	text, _ := os.ReadFile(u.path(name))
	return text
}

// runsNothing reports whether no process has the user's home.
func (u *plainUser) runsNothing() bool {
	files, _ := filepath.Glob("/proc/[0-9]*/environ")
	return !slices.ContainsFunc(files, func(path string) bool {
		environment, _ := os.ReadFile(path)
		return bytes.Contains(environment, []byte("HOME="+u.home+"\x00"))
	})
}

type execReport struct {
	Cases []struct {
		Runs []struct {
			Name      string
			Delivered int64    `json:"delivered_bytes"`
			Status    *int     `json:"client_exit_status"`
			Time      *float64 `json:"client_time_s"`
		}
	}
}

func TestLabExecShowsBBRAheadUnderLoss(t *testing.T) {
	u := newPlainUser(t)
	// The long round trip, and not the processor, limits every TCP.
	var report execReport
	check(t, json.Unmarshal([]byte(u.Output(u.labExec("duration: 1m\npath: {rate: 20Mbit, delay: 40ms, loss: 1%}\n",
		"--server", "iperf3 -s -1", "--client", "iperf3 -c server -t 4 --json", "--out", "out", "--json", "--html", "report.html"))), &report))
	rates := map[string]float64{}
	for _, run := range report.Cases[0].Runs {
		var iperf struct {
			End struct {
				Received struct {
					Bytes int64
					Rate  float64 `json:"bits_per_second"`
				} `json:"sum_received"`
			}
		}
		check(t, json.Unmarshal(u.read("out/"+run.Name+"/1/client.out"), &iperf))
		read := iperf.End.Received.Bytes
		rates[run.Name] = iperf.End.Received.Rate
		if run.Delivered < read || run.Delivered > 2*read || run.Status == nil || *run.Status != 0 || *run.Time < 4 {
			t.Errorf("iperf3 read %d bytes, and the report has %+v", read, run)
		}
		if !bytes.Contains(u.read("out/"+run.Name+"/1/server.out"), []byte("receiver")) {
			t.Errorf("the server on %s did not write its summary", run.Name)
		}
	}
	if len(rates) != 4 || min(rates["ours"], rates["linux-bbr"]) < 1.5*max(rates["stock"], rates["linux-cubic"]) {
		t.Errorf("ours and linux-bbr are not far ahead: %v", rates)
	}
	if !u.leftNothing() || !u.runsNothing() {
		t.Error("the runs left a file or a process")
	}
}

func TestLabExecEndsWithTheScenarioAndTellsOfItsMove(t *testing.T) {
	u := newPlainUser(t)
	const scenario = "duration: 3s\npath: {rate: 1Mbit, delay: 5ms}\nclient: lmdr\nserver: lmdr\n" +
		"timeline:\n- {at: 1s, outage: 100ms, client: moved}\n"
	var report execReport
	check(t, json.Unmarshal([]byte(u.Output(u.labExec(scenario, "--tcp", "ours", "--json", "--pcap", "run.pcap",
		"--server", "iperf3 -s", "--client", "iperf3 -c server -t 100"))), &report))
	run := report.Cases[0].Runs[0]
	if run.Delivered == 0 || run.Status != nil || run.Time != nil {
		t.Errorf("a client that did not end has %+v", run)
	}
	// The option of draft-swami-tcp-lmdr-07 follows a move.
	if u.Run("tshark", "-n", "-r", u.path("run.pcap"), "-Y", "tcp.option_kind == 25 && frame.time_epoch > 1") == "" {
		t.Error("the stack announced no move")
	}
}

func TestLabExecLeavesNothingWhenInterrupted(t *testing.T) {
	u := newPlainUser(t)
	for _, tcp := range []string{"linux-cubic", "ours"} {
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
			started := fmt.Sprint(tcp, int(signal))
			cmd := u.labExec("duration: 5m\npath: {rate: 1Mbit}\n", "--tcp", tcp,
				"--server", "iperf3 -s -D", "--client", "trap '' TERM; setsid sleep 300 & id -u >"+started+"; sleep 300")
			p := u.Start(cmd)
			eventually(t, "the client runs as the user", func() bool { return string(u.read(started)) == "54321\n" })
			check(t, cmd.Process.Signal(signal))
			if p.Wait() == nil {
				t.Errorf("it succeeded after %v", signal)
			}
			eventually(t, "nothing is left of "+started, func() bool { return u.leftNothing() && u.runsNothing() })
		}
	}
}

func TestLabExecRefusesAServerThatDoesNotListen(t *testing.T) {
	u := newPlainUser(t)
	stderr, err := u.Finish(u.labExec("duration: 5m\npath: {rate: 1Mbit}\n", "--server", "exit 3", "--client", "true"))
	if err == nil || !strings.Contains(stderr, "the server exited with status 3 before it listened") {
		t.Errorf("it ended with %v after:\n%s", err, stderr)
	}
}

func TestLabExecWarnsOfAPausedMachine(t *testing.T) {
	u := newPlainUser(t)
	p := u.Start(u.labExec("duration: 5m\npath: {rate: 1Mbit}\n", "--tcp", "linux-cubic", "--out", "out", "--server", "iperf3 -s -1",
		"--client", "iperf3 -c server -t 100 --forceflush & until test -e done; do sleep 0.05; done; exit 7"))
	eventually(t, "data flows", func() bool { return bytes.Contains(u.read("out/linux-cubic/1/client.out"), []byte("/sec")) })
	check(t, p.Signal(syscall.SIGSTOP))
	time.Sleep(300 * time.Millisecond)
	check(t, p.Signal(syscall.SIGCONT))
	time.Sleep(300 * time.Millisecond)
	u.write("done", "")
	check(t, p.Await("too busy").Await("the client exited with status 7").Wait())
}
