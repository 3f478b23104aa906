package wgconf

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestPublicKeyIsThatOfRFC7748(t *testing.T) {
	if got := key(alicePrivate).Public().base64(); got != alicePublic {
		t.Errorf("got %s", got)
	}
}

// Endpoints and search domains count as messages, because logs and name servers see them.
func TestNoMessageShowsAKey(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var refusals, warnings int
	for range 5000 {
		var k Key
		_, _ = source.Read(k[:])
		text, digits := k.base64(), hex.EncodeToString(k[:])
		whole := pick(text, text[:43], digits)
		pasted := pick(whole, whole, text[:8+random.IntN(36)], text[random.IntN(36):])
		name := settings[random.IntN(len(settings))].name
		file := slices.Collect(lines(sample))
		at := random.IntN(len(file))
		switch line, cut := file[at], random.IntN(len(file[at])+1); random.IntN(4) {
		case 0:
			file[at] = line[:cut] + pasted + line[cut:]
		case 1:
			file[at] = line + pick("", " ", ",", "/", "%", ":") + pasted
		case 2:
			file = slices.Insert(file, at, pick("", "[", name, name+" ", name+": ")+pasted+pick("", "]", " = 1"))
		default:
			file = slices.Insert(file, at, name+" = "+pick("", "", "\n", `"`, "1, ", "[fe80::1%", "echo ")+pasted+pick("", "", ":1", "]:1", "/24"))
		}
		f, err := parse("f", []byte(strings.Join(file, "\n")))
		shown := fmt.Sprint(err)
		if err != nil {
			refusals++
		} else {
			warnings += len(f.Warnings)
			shown = fmt.Sprint(f.Warnings)
			if all := fmt.Sprintf("%+v", f); strings.Contains(all, text[:43]) || strings.Contains(all, digits) {
				t.Fatalf("a key was taken for a name: %s", all)
			}
		}
		for _, secret := range []string{text, digits, alicePrivate, shared, bobPublic} {
			for i := range len(secret) - 6 {
				if strings.Contains(shown, secret[i:i+7]) {
					t.Fatalf("%q shows a part of %s", shown, secret)
				}
			}
		}
	}
	if refusals < 1000 || warnings < 100 {
		t.Errorf("only %d errors and %d warnings were checked", refusals, warnings)
	}
}
