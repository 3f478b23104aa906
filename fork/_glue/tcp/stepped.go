package tcp

import "gvisor.dev/gvisor/pkg/sync"

// Stepped implements bridge.Protocol.
func (p *protocol) Stepped() (step func() bool) {
	d := &p.dispatcher
	d.close()
	d.wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	// One queue, so that the order of events does not depend on the core count.
	d.closed, d.processors = false, make([]processor, 1)

	only := &d.processors[0]
	var running sync.WaitGroup
	return func() bool {
		if only.epQ.empty() {
			return false
		}
		// The processor's loop serves its wakers in order: it empties the queue,
		// and then returns.
		only.newEndpointWaker.Assert()
		only.closeWaker.Assert()
		only.sleeper.AddWaker(&only.newEndpointWaker)
		only.sleeper.AddWaker(&only.closeWaker)
		running.Add(1)
		only.start(&running)
		return true
	}
}
