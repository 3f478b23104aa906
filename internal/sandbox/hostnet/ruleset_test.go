package hostnet

import (
	"testing"

	"github.com/mdlayher/netlink"
)

func TestAttributeFollowsItsPath(t *testing.T) {
	data := body(message(0, 0, 0, text(1, "outer"), nested(2, number(1, 7), nested(3, text(1, "inner")))))
	for name, c := range map[string]struct {
		data []byte
		path []uint16
		want string
	}{
		"at the top":            {data, []uint16{1}, "outer\x00"},
		"nested":                {data, []uint16{2, 1}, "\x00\x00\x00\x07"},
		"nested twice":          {data, []uint16{2, 3, 1}, "inner\x00"},
		"only at a lower level": {data, []uint16{3}, ""},
		"below a text":          {data, []uint16{1, 1}, ""},
		"cut short":             {data[:len(data)-8], []uint16{2, 3, 1}, ""},
		"a short header":        {body(netlink.Message{Data: []byte{1}}), []uint16{1}, ""},
	} {
		if got := string(attribute(c.data, c.path...)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
