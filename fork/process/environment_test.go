package process

import "testing"

func TestEnvironment(t *testing.T) {
	for _, c := range []struct {
		text, settings string
		on, watch      bool
	}{
		{text: ""}, {text: " \r\n"}, {text: "lmdr,watch,wach"}, {text: "on,plain,lmdr"}, {text: "off"}, {text: "off,lmdr"},
		{text: "control"}, {text: "force-cc"}, {text: "force-cc=vegas"},
		{text: "on", on: true},
		{text: "log,control=a=b", on: true},
		{text: "force-cc=cubic,cc=reno", settings: "cc=cubic", on: true},
		{text: "watch", on: true, watch: true},
		{text: "\ufeffwatch, lmdr ,cc=reno\r\n", settings: "lmdr,cc=reno", on: true, watch: true},
	} {
		t.Setenv(variable, c.text)
		if got := readDefaults(); (got != nil) != c.on || c.on && (got.watch != c.watch || got.String() != c.settings) {
			t.Errorf("%q: got %v", c.text, got)
		}
	}
}

func TestEnvironmentCanBeIgnored(t *testing.T) {
	t.Setenv(variable, "watch")
	IgnoreEnvironment()
	defer ignored.Store(false)
	if got := readDefaults(); got != nil {
		t.Errorf("got %v", got)
	}
}
