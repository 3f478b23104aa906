package lookup

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/uto-stack/uto-stack/internal/checks/fuzz"
)

// sample returns a query, and dnsmessage's compressed answer with an alias in it.
func sample(t testing.TB) (query, message []byte) {
	t.Helper()
	name, _ := encodeName("Web.test")
	query = question{name, typeA}.query()
	query[0], query[1] = 0, 7 // so that a fuzzer's findings stay answers to it
	var m dnsmessage.Message
	if err := m.Unpack(query); err != nil || !m.RecursionDesired || m.Questions[0].Name.String() != "web.test." {
		t.Fatalf("the query reads as %v, %v", m.GoString(), err)
	}
	m.Response, m.Questions[0].Name = true, dnsmessage.MustNewName("WEB.test.")
	m.Answers = slices.Concat(aliasOnly(m)[0].Answers, working(m)[0].Answers)
	message, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return query, message
}

func TestOnlyAWholeOrTruncatedAnswerIsTaken(t *testing.T) {
	query, message := sample(t)
	if a, ok := answerTo(query, message); !ok || fmt.Sprint(a.addrs) != "[10.0.0.1 10.0.0.2]" {
		t.Errorf("got %+v, %t", a, ok)
	}
	for _, truncated := range []bool{false, true} {
		if truncated {
			message[2] |= flagTruncated >> 8
		}
		for size := range message {
			if _, ok := answerTo(query, message[:size:size]); ok != (truncated && size >= len(query)) {
				t.Errorf("%d of %d bytes, truncated %t: taken is %t", size, len(message), truncated, ok)
			}
		}
	}
}

func FuzzAnswerReadsAsDnsmessageReadsIt(f *testing.F) {
	query, whole := sample(f)
	fuzz.Run(f, func(t *testing.T, message []byte) {
		a, ok := answerTo(query, message)
		var m dnsmessage.Message
		if !ok || a.has(flagTruncated) || m.Unpack(message) != nil {
			return
		}
		var got, want [][4]byte
		for _, addr := range a.addrs {
			got = append(got, addr.As4())
		}
		for _, record := range m.Answers {
			if body, ok := record.Body.(*dnsmessage.AResource); ok && record.Header.Class == dnsmessage.ClassINET {
				want = append(want, body.A)
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%x: got %v, want %v", message, got, want)
		}
	}, whole)
}

func TestNamesAtTheirLimits(t *testing.T) {
	label := strings.Repeat("a", 63)
	long := strings.Repeat(label+".", 3) + label[:61]
	for name, want := range map[string]bool{
		label: true, label + "a": false, long: true, long + ".": true, long + "a": false,
		"_srv.test": true, "": false, ".": false, ".test": false, "a b.test": false, "bücher.test": false,
	} {
		if _, ok := encodeName(name); ok != want {
			t.Errorf("%q: valid is %t", name, ok)
		}
	}
}
