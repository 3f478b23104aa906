package process

import "testing"

func TestEnvironment(t *testing.T) {
	for _, c := range []struct {
		text, settings string
		on, watch      bool
	}{
		{text: ""}, {text: " \r\n"}, {text: "lmdr,watch,wach"}, {text: "on,plain,lmdr"}, {text: "off"}, {text: "off,lmdr"},
		{text: "on", on: true},
		{text: "watch", on: true, watch: true},
		{text: "\ufeffwatch, lmdr ,cc=reno\r\n", settings: "lmdr,cc=reno", on: true, watch: true},
	} {
		t.Setenv(variable, c.text)
		if got, watched := readDefaults(); (got != nil) != c.on || watched != c.watch || c.on && got.String() != c.settings {
			t.Errorf("%q: got %v, watch %t", c.text, got, watched)
		}
	}
}

func TestEnvironmentCanBeIgnored(t *testing.T) {
	t.Setenv(variable, "watch")
	IgnoreEnvironment()
	defer ignored.Store(false)
	if got, watched := readDefaults(); got != nil || watched {
		t.Errorf("got %v, watch %t", got, watched)
	}
}
