//go:build !linux

package link

import "errors"

func (l *Link) openDevice(options Options) error {
	if l.spec.Kind == WireGuard {
		return l.openTunnel(options)
	}
	return errors.New("this kind of link needs Linux: run there, or attach an endpoint of your own with package stack")
}
