package wgconf

import "fmt"

const (
	maxFileBytes = 16 << 20
	// maxPeers is far below the 65,536 that wireguard-go allows, because it gives each peer
	// two goroutines and three queues at once, which take about 28 kB.
	maxPeers = 10_000
	// maxWarnings keeps a file from flooding the log.
	maxWarnings = 100
)

// maxItems bounds each kind of item, over all the lines of a file. A peer with an Endpoint
// costs more than another, since the tunnel follows the route to it and keeps trying to reach it.
var maxItems = map[string]int{"Address": 256, "DNS": 256, "AllowedIPs": 100_000, "Endpoint": 2000}

var errTooManyPeers = fmt.Errorf("the file is above the limit of %d peers: remove some, or share them among several gateways", maxPeers)

// countItem comes before the item is read.
func (p *parser) countItem(name string) error {
	p.items[name]++
	if p.items[name] > maxItems[name] {
		return fmt.Errorf("is above the limit of %d in a file: remove some", maxItems[name])
	}
	return nil
}
