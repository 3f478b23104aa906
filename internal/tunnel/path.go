package tunnel

import (
	"net/netip"
	"slices"
	"time"

	"github.com/uto-stack/uto-stack/watch"
)

const (
	// A search makes its first attempts only on the path in use, so that a few losses in a row do not move the tunnel.
	attemptsOnOnePath = 7
	// allPathsAfter is the silence, beyond two round trips, after which it tries TCP too.
	allPathsAfter = 1500 * time.Millisecond
	// Every second attempt leaves out the best paths at first, and from the attempt earlyAttempts on, one in lateSkip does.
	earlyAttempts, lateSkip = 24, 16
	// mostAddresses is how many of a name's addresses a search tries.
	mostAddresses = 4

	// Better paths are tried again after a quarter of the time since they were left, within these limits.
	leastTrialInterval, longestTrialInterval = 2 * time.Second, 30 * time.Second
	// A path that fails within stableTime of the return to it doubles the wait for the next trial.
	stableTime                   = time.Minute
	firstHoldOff, longestHoldOff = 8 * time.Second, 5 * time.Minute
)

// pathChoice is the state of the return to a better path.
type pathChoice struct {
	// path is the one that TCP has been told of.
	path               Path
	leftAt, returnedAt time.Time
	holdOff            time.Duration
	// trialAt is the time of the next step, unless it is zero. untried has the rest of this round's paths.
	trialAt time.Time
	untried []Path
	inTrial bool
}

// paths lists the ways to one of the peer's addresses, the best first. A link comes before
// a protocol, because the later link may be metered.
func (t *Tunnel) paths(p *peer, to netip.AddrPort) (paths []Path) {
	links := t.config.Transport.Links(to)
	if to == p.endpoint && !slices.Contains(links, "") {
		links = append([]string{""}, links...)
	}
	for _, link := range links {
		paths = append(paths, Path{Link: link})
		if p.TCPPort != 0 {
			paths = append(paths, Path{link, p.TCPPort})
		}
	}
	return paths
}

// candidates returns where to look for a peer that has been silent for so long.
func (t *Tunnel) candidates(p *peer, silence time.Duration) []Endpoint {
	inUse := *p.traffic.path.Load()
	candidates := []Endpoint{t.config.Transport.Via(p.endpoint, inUse)}
	if last := p.traffic.lastTo.Load(); last != nil && (*last).Remote() == p.endpoint && (*last).Path() == inUse {
		candidates[0] = *last
	}
	triesAll := silence >= allPathsAfter+2*p.roundTrip()
	if p.attempts <= attemptsOnOnePath && !triesAll {
		return candidates
	}
	others := slices.DeleteFunc(slices.Clone(p.addrs), func(addr netip.AddrPort) bool { return addr == p.endpoint })
	if len(others) >= mostAddresses {
		others = slices.Concat(others, others)[p.attempts%len(others):][:mostAddresses-1]
	}
	for _, addr := range append([]netip.AddrPort{p.endpoint}, others...) {
		for _, path := range t.paths(p, addr) {
			if (addr != p.endpoint || path != inUse) && (path.TCPPort == 0 || inUse.TCPPort != 0 || triesAll) {
				candidates = append(candidates, t.config.Transport.Via(addr, path))
			}
		}
	}
	return candidates[skipped(p.attempts, len(candidates)):]
}

// skipped returns how many of the best candidates an attempt leaves out. The peer answers only the
// first copy of an initiation, which may always come by a path that works in one direction.
func skipped(attempt, candidates int) int {
	period := 2
	if attempt >= earlyAttempts {
		period = lateSkip
	}
	if candidates == 1 || attempt%period != 1 {
		return 0
	}
	return 1 + attempt/period%(candidates-1)
}

// notePath reports whether the bind has switched to another path, which is a move.
func (p *peer) notePath() bool {
	path := p.traffic.path.Load()
	if path == nil || *path == p.path {
		return false
	}
	switch now := time.Now(); {
	case !p.traffic.awaited.Load():
		p.returnedAt = now
	case now.Sub(p.returnedAt) < stableTime:
		p.leftAt, p.holdOff = now, min(max(2*p.holdOff, firstHoldOff), longestHoldOff)
	default:
		p.leftAt, p.holdOff = now, 0
	}
	p.path, p.trialAt, p.untried, p.inTrial = *path, time.Time{}, nil, false
	p.unreported = watch.Moved
	p.scheduleTrial()
	return true
}

// useHostsPath starts over on a new network, of which the old one's failures say nothing.
func (p *peer) useHostsPath() {
	if p.path != (Path{}) {
		p.unreported = watch.Moved
	}
	p.pathChoice = pathChoice{}
	p.traffic.path.Store(new(Path))
}

// scheduleTrial is called at each sign of use, so an idle tunnel stays on its path and sleeps.
func (p *peer) scheduleTrial() {
	if p.path != (Path{}) && p.trialAt.IsZero() {
		wait := min(max(time.Since(p.leftAt)/4, leastTrialInterval), longestTrialInterval)
		p.trialAt = time.Now().Add(max(wait, p.holdOff))
	}
}

// tryBetterPath sends an initiation on the next better path alone. The bind switches if that is answered.
func (t *Tunnel) tryBetterPath(p *peer) {
	p.trialAt = time.Time{}
	switch {
	case p.traffic.awaited.Load():
		p.untried, p.inTrial = nil, false // The search tries every path.
		return
	case p.inTrial:
		p.device.SendKeepalive() // If only the answer was lost, the peer now sends to the wrong path.
	default:
		p.untried = t.paths(p, p.endpoint)
		if i := slices.Index(p.untried, p.path); i >= 0 {
			p.untried = p.untried[:i]
		}
	}
	p.inTrial = len(p.untried) > 0
	if p.inTrial {
		path := p.untried[0]
		t.initiate(p, &path, t.config.Transport.Via(p.endpoint, path))
		p.untried, p.trialAt = p.untried[1:], time.Now().Add(leastPatience+3*p.roundTrip())
	}
}
