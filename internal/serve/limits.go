package serve

import (
	"cmp"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/relay"
)

const (
	// spareDescriptors are kept from the relays. A quarter is for clients that
	// are being refused, a quarter for metrics, and the rest for ctl and the link.
	spareDescriptors = 64
	// refusalLogInterval is the least time between two lines about refusals.
	refusalLogInterval = 10 * time.Second
	// maxLoggedPeers is how many peers get a line in that time.
	maxLoggedPeers = 16
)

// limits is what all relays share.
type limits struct {
	descriptors *relay.Limit
	// spare is the number of descriptors kept from the relays.
	spare  int
	memory *memory
	log    func(line string)

	refusals, gatewayProblems throttle
}

// newLimits sets the process's memory limit, until close. ofTunnel is how many descriptors the link may need.
func newLimits(maxMemory int64, ofTunnel int, log func(line string)) (*limits, error) {
	files, err := descriptorLimit()
	if err != nil {
		return nil, fmt.Errorf("cannot read the limit on open files: %w", err)
	}
	open, _ := os.ReadDir("/dev/fd") // Without /proc, the spare ones must do.
	free := int(min(files, 1<<30)) - len(open)
	free -= min(ofTunnel, free/2)
	spare := min(spareDescriptors, free/2)
	return &limits{
		descriptors: relay.NewLimit(int64(free - spare)),
		spare:       spare,
		memory:      newMemory(cmp.Or(maxMemory, machineMemory(os.DirFS("/"))/2)),
		log:         log,
	}, nil
}

func (l *limits) close() { l.memory.close() }

// spareShare is how many spare descriptors one kind of client may hold.
func (l *limits) spareShare() int { return max(l.spare/4, 1) }

func (l *limits) takeDescriptors(n int64) (release func(), err error) {
	if !l.descriptors.Take(n) {
		return nil, fmt.Errorf("all %d descriptors for relays are in use: raise the limit on open files (ulimit -n)", l.descriptors.Size())
	}
	return func() { l.descriptors.Release(n) }, nil
}

// admit lets in the relays of a route, each of which needs that many descriptors.
func (l *limits) admit(route string, descriptors int64) relay.Admitter {
	return func(relay.Conn) (release func(), ok bool) {
		release, err := l.take(descriptors)
		if err != nil {
			if count, due := l.refusals.count(""); due {
				l.log(fmt.Sprintf("%s: refused a client (%d so far): %v", route, count, err))
			}
		}
		return release, err == nil
	}
}

// take finds room for a relay that needs that many descriptors, or names the limit in the way.
func (l *limits) take(descriptors int64) (release func(), err error) {
	if buffers := l.memory.buffers; buffers.Used() >= buffers.Size() {
		return nil, fmt.Errorf("the relays' buffers fill their part of %d MiB: raise --max-memory", l.memory.size>>20)
	}
	if reserves := l.memory.reserves; reserves.Used() > reserves.Size()/2 { // the rest is for the relays that are open
		return nil, fmt.Errorf("stalled relays hold over half of the %d MiB of reserves: raise --max-memory", reserves.Size()>>20)
	}
	return l.takeDescriptors(descriptors)
}

// throttle keeps events that clients cause from filling the log, and one peer's from hiding another's.
type throttle struct {
	mu     sync.Mutex
	events int
	// logged holds the peers that have had a line since the interval began.
	logged map[string]bool
	began  time.Time
}

// count returns the number of events, with this one, and whether a line is due.
func (t *throttle) count(peer string) (events int, due bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.events++
	if time.Since(t.began) >= refusalLogInterval {
		t.logged, t.began = make(map[string]bool), time.Now()
	}
	due = !t.logged[peer] && len(t.logged) < maxLoggedPeers
	if due {
		t.logged[peer] = true
	}
	return t.events, due
}
