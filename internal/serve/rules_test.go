package serve

import "testing"

func TestParseForward(t *testing.T) {
	for text, want := range map[string]string{
		"9001=10.0.0.2:80":           "127.0.0.1:9001=10.0.0.2:80",
		":9001=10.0.0.2:80":          "127.0.0.1:9001=10.0.0.2:80",
		"0.0.0.0:0=10.0.0.2:80":      "0.0.0.0:0=10.0.0.2:80",
		"[::1]:9001=[fd77::2]:80":    "[::1]:9001=[fd77::2]:80",
		"localhost:9001=10.0.0.2:80": "localhost:9001=10.0.0.2:80",
	} {
		if got, err := ParseForward(text); err != nil || got.Listen+"="+got.Dial.String() != want {
			t.Errorf("%q = %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "9001", "=10.0.0.2:80", "9001=80", "65536=10.0.0.2:80", "9001=fd77::2:80", "::1:9001=10.0.0.2:80", "9001=10.0.0.2:0"} {
		if got, err := ParseForward(text); err == nil {
			t.Errorf("%q = %v, want an error", text, got)
		}
	}
}

func TestParseExpose(t *testing.T) {
	for text, want := range map[string]string{
		"0.0.0.0:0=8080":          ":0=127.0.0.1:8080",
		"80=8080":                 ":80=127.0.0.1:8080",
		":80=localhost:8080":      ":80=localhost:8080",
		"[fd77::1]:80=[::1]:8080": "[fd77::1]:80=[::1]:8080",
	} {
		if got, err := ParseExpose(text); err != nil || got.listenAddress()+"="+got.Dial != want {
			t.Errorf("%q = %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "80", "=8080", "80=0", "web:80=8080", "80=::1:8080"} {
		if got, err := ParseExpose(text); err == nil {
			t.Errorf("%q = %v, want an error", text, got)
		}
	}
}
