package roam

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/creack/pty"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/checks/bench/table"
	"github.com/uto-stack/uto-stack/internal/checks/rig"
)

const (
	// mosh prints none of these keys by itself. The server echoes slowKey after slowEcho.
	firstKey, secondKey, slowKey = '#', '&', '%'
	slowEcho                     = time.Second
	// never is how long a run waits for an echo.
	never = 30 * time.Second

	viaConnect, viaRun, viaServe, viaMosh, viaMPTCP = "ours, `connect`", "ours, `run --wireguard`", "ours, `serve --forward`", "mosh", "Linux's MPTCP"
)

// A session is a program on the laptop whose keystrokes the server echoes. The laptop is behind a NAT.
type session struct {
	*site
	nat    *rig.Host
	keys   io.Writer
	echoes chan byte
}

// An event happens to a session, and returns the figure.
type event struct {
	name, unit string
	// secondLink gives the laptop another default route.
	secondLink bool
	target     func(who string) float64
	rivals     []string
	happen     func(*session) float64
}

func always(target float64) func(string) float64 { return func(string) float64 { return target } }

var events = []event{
	{"a new route", "s", false, always(0.32), []string{viaMosh}, (*session).newRoute},
	{"an outage of 20 s", "s", false, always(0.5), []string{viaMosh, viaMPTCP}, func(s *session) float64 {
		s.drop("")
		s.press(secondKey)
		time.Sleep(20*time.Second + rand.N(time.Second))
		s.nat.Run("nft", "flush chain ip bench forward")
		return s.await(secondKey, time.Now())
	}},
	{"a dead first link", "s", true, always(1), []string{viaMosh, viaMPTCP}, func(s *session) float64 {
		s.drop("iifname wan0")
		s.drop("oifname wan0")
		return s.await(secondKey, s.press(secondKey))
	}},
	{"a network without UDP", "s", false, always(5), []string{viaMosh}, func(s *session) float64 {
		s.drop("meta l4proto udp")
		return s.newRoute()
	}},
	{"a NAT that forgets", "s", false, always(5), []string{viaMosh}, (*session).forgetfulNAT},
	{"the same, without UDP", "s", false, always(5), nil, func(s *session) float64 {
		s.drop("meta l4proto udp")
		s.await(secondKey, s.press(secondKey))
		return s.forgetfulNAT()
	}},
	{"idle", "wake-ups/s", false, func(who string) float64 { return map[bool]float64{false: 5, true: 25}[who == viaRun] }, []string{viaMosh}, func(s *session) float64 {
		const idle = 40 * time.Second
		time.Sleep(5 * time.Second)
		before := s.contextSwitches()
		time.Sleep(idle)
		return float64(s.contextSwitches()-before) / idle.Seconds()
	}},
}

func typingLines() (lines []*line) {
	var group sync.WaitGroup
	for _, e := range events {
		for _, who := range append([]string{viaConnect, viaRun, viaServe}, e.rivals...) {
			if !strings.Contains(who+" "+e.name, *only) {
				continue
			}
			l := &line{work: "typing, " + e.name, contestant: who, unit: e.unit, decimals: 2, values: make([]float64, *runs)}
			if strings.HasPrefix(who, "ours") {
				l.target = table.AtMost(e.target(who))
			}
			lines = append(lines, l)
			for run := range *runs {
				group.Go(func() {
					if err := rig.Run(func(t rig.T) { l.values[run] = e.happen(newSession(t, who, e.secondLink)) }); err != nil {
						l.values[run] = math.NaN()
						log.Printf("%s: %s: %v", l.work, who, err)
					}
				})
				time.Sleep(700 * time.Millisecond) // Runs that started together would compete for the processors.
			}
		}
	}
	group.Wait()
	return lines
}

func newSession(t rig.T, who string, secondLink bool) *session {
	s := &session{site: newSite(t, nil), echoes: make(chan byte, 16)}
	// The site's gateway becomes the NAT, with a new gateway behind it.
	s.nat, s.gateway = s.gateway, rig.NewHost(t)
	s.nat.Veth("up0", s.gateway, "up0")
	s.nat.IP("addr del %s dev lo; addr del %s dev lo; addr add 203.0.113.254/24 dev up0", endpointIP+"/32", serverIP+"/32")
	s.gateway.IP("addr add %s/24 dev up0; addr add %s/24 dev up0", endpointIP, serverIP)
	s.nat.Sysctl("ipv4/ip_forward=1")
	s.nat.Run("nft", `table ip bench {
		chain forward { type filter hook forward priority filter; }
		chain postrouting { type nat hook postrouting priority srcnat; oifname up0 masquerade random; }
	}`)
	if secondLink {
		s.laptop.Sysctl("ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0")
		s.nat.Veth("wan1", s.laptop, "wan1")
		s.nat.IP("addr add 10.99.0.1/24 dev wan1")
		s.laptop.IP("addr add 10.99.0.2/24 dev wan1; route add default via 10.99.0.1 metric 200; mptcp endpoint add 10.99.0.2 dev wan1 subflow backup")
	}
	screen := s.startTyping(who)
	go func() {
		for shown := make([]byte, 4096); ; {
			n, err := screen.Read(shown)
			for _, key := range []byte{firstKey, secondKey, slowKey} {
				if bytes.IndexByte(shown[:n], key) >= 0 && len(s.echoes) < cap(s.echoes) {
					s.echoes <- key
				}
			}
			if err != nil {
				return
			}
		}
	}()
	if math.IsInf(s.await(firstKey, s.press(firstKey)), 1) {
		t.Fatalf("the first key had no echo")
	}
	time.Sleep(time.Second + rand.N(time.Second))
	return s
}

// startTyping starts both ends, and returns what the laptop's shows.
func (s *session) startTyping(who string) io.Reader {
	if who == viaMosh {
		return s.startMosh()
	}
	args := role("terminal", server, "mptcp")
	s.start(s.gateway, role("server", "keys"))
	if who != viaMPTCP {
		s.tcpPort = 443
		s.writeKeys(1)
		s.startEnd(s.gateway, gatewayEnd, utoServe)
	}
	switch who {
	case viaConnect:
		args = uto("connect", "--wireguard", s.conf(laptopEnd), serverIP, serverPort)
	case viaRun:
		args = append(uto("run", "--wireguard", s.conf(laptopEnd), "--"), role("terminal", server, "tcp")...)
	case viaServe:
		s.startEnd(s.laptop, laptopEnd, utoServe)
		args = role("terminal", forwarded, "tcp")
	}
	cmd := exec.Command(args[0], args[1:]...)
	keys, err := cmd.StdinPipe()
	rig.Check(s.t, err)
	s.keys = keys
	_, screen := s.laptop.StartPiped(cmd)
	return screen
}

func (s *session) startMosh() io.Reader {
	env := append(os.Environ(), "LC_ALL=C.UTF-8", "TERM=xterm", "MOSH_PREDICTION_DISPLAY=never")
	// The namespace of processes ends the server, which puts itself in the background.
	serving := exec.Command("unshare", append([]string{"--pid", "--kill-child", "sh", "-c",
		`mosh-server new -i ` + serverIP + ` -p 60001 -- sh -c 'stty raw -echo; exec "$@"' sh "$@"; exec sleep 600`, "sh"}, role("keys")...)...)
	serving.Env = env
	moshServer := s.gateway.Start(serving).Await("detached")
	s.t.Cleanup(func() { _ = moshServer.Kill() })
	key := regexp.MustCompile(`MOSH CONNECT \d+ (\S+)`).FindStringSubmatch(moshServer.Log())[1]

	terminal, theirs, err := pty.Open()
	rig.Check(s.t, err)
	s.t.Cleanup(func() { _, _ = terminal.Close(), theirs.Close() })
	rig.Check(s.t, pty.Setsize(terminal, &pty.Winsize{Rows: 24, Cols: 80}))
	client := exec.Command("mosh-client", serverIP, "60001")
	client.Env, client.Stdin, client.Stdout = slices.Concat(env, []string{"MOSH_KEY=" + key}), theirs, theirs
	moshClient := s.laptop.Start(client)
	s.t.Cleanup(func() { _ = moshClient.Kill() })
	time.Sleep(time.Second) // until the terminal is raw, and echoes nothing by itself
	s.keys = terminal
	return terminal
}

func (s *session) press(key byte) time.Time {
	_, err := s.keys.Write([]byte{key})
	rig.Check(s.t, err)
	return time.Now()
}

// await returns the seconds from a time to the echo of a key, or infinity.
func (s *session) await(key byte, from time.Time) float64 {
	for limit := time.After(never); ; {
		select {
		case echo := <-s.echoes:
			if echo == key {
				return time.Since(from).Seconds()
			}
		case <-limit:
			return math.Inf(1)
		}
	}
}

func (s *session) drop(packets string) {
	s.nat.Run("nft", "add rule ip bench forward "+packets+" drop")
}

// newRoute types while the laptop has no address.
func (s *session) newRoute() float64 {
	defer time.AfterFunc(time.Second/2, func() { _, _ = s.keys.Write([]byte{secondKey}) }).Stop()
	return s.await(secondKey, s.move(oursRun, time.Second+rand.N(time.Second), nil))
}

// forgetfulNAT loses its mappings just before the server has output.
func (s *session) forgetfulNAT() float64 {
	due := s.press(slowKey).Add(slowEcho)
	time.Sleep(slowEcho / 2)
	s.nat.Must(func() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) })
	return s.await(slowKey, due)
}

// contextSwitches sums those of every thread of the laptop's processes, and of their descendants.
func (s *session) contextSwitches() (sum int) {
	var laptop, other unix.Stat_t
	rig.Check(s.t, unix.Stat(s.laptop.Path(), &laptop))
	counted, switches := map[string]bool{strconv.Itoa(os.Getpid()): true}, regexp.MustCompile(`ctxt_switches:\s+(\d+)`)
	var count func(pid string)
	count = func(pid string) {
		if counted[pid] {
			return
		}
		counted[pid] = true
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%s/task/*", pid))
		for _, thread := range threads {
			status, _ := os.ReadFile(thread + "/status")
			for _, match := range switches.FindAllSubmatch(status, -1) {
				n, _ := strconv.Atoi(string(match[1]))
				sum += n
			}
			children, _ := os.ReadFile(thread + "/children")
			for child := range strings.FieldsSeq(string(children)) {
				count(child)
			}
		}
	}
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		if unix.Stat(process+"/ns/net", &other) == nil && other.Ino == laptop.Ino {
			count(filepath.Base(process))
		}
	}
	return sum
}
