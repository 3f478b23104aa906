// Package veth diverts the frames of a container through a [realtime.Link]. It works on the
// host's end of the container's veth pair, which is the same under every runtime.
//
// It uses only TAP devices that are not persistent, and BPF links. The kernel removes both when
// their descriptors close, so the container has its network back however the process ends.
// It needs root, and Linux 6.6 for tcx.
package veth
