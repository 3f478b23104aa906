//go:build !linux

package link

import "errors"

func (*Link) openDevice(Options) error {
	return errors.New("links need Linux: run there, or attach an endpoint of your own with package stack")
}
