package link

import (
	"bytes"
	"encoding/binary"
	"testing"

	"golang.org/x/sys/unix"
)

func offloaded(flags byte, start, offset uint16, frame ...byte) []byte {
	read := []byte{flags, 0, 0, 0, 0, 0}
	read = binary.NativeEndian.AppendUint16(read, start)
	read = binary.NativeEndian.AppendUint16(read, offset)
	return append(read, frame...)
}

func TestFinishOffloads(t *testing.T) {
	const partial = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
	for name, c := range map[string]struct{ read, want []byte }{
		"a finished frame stays":   {offloaded(0, 1, 2, 9, 1, 2, 3, 4), []byte{9, 1, 2, 3, 4}},
		"the sum starts at start":  {offloaded(partial, 1, 2, 9, 1, 2, 3, 4), []byte{9, 1, 2, 0xfb, 0xf9}},
		"zero has its other form":  {offloaded(partial, 0, 2, 0xff, 0xff, 0, 0), []byte{0xff, 0xff, 0xff, 0xff}},
		"the field is out of view": {offloaded(partial, 1, 3, 9, 1, 2, 3, 4), nil},
		"there is no frame":        {offloaded(0, 0, 0), nil},
	} {
		if got, ok := finishOffloads(c.read); !bytes.Equal(got, c.want) || ok != (c.want != nil) {
			t.Errorf("%s: got % x, %v, want % x", name, got, ok, c.want)
		}
	}
}
