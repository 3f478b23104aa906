package bridge

import (
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/options"
)

// Users have checkpoints like the sample: never change it.
func TestCheckpointOfVersion1Loads(t *testing.T) {
	sample, err := os.ReadFile("testdata/checkpoint-v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	stack, endpoint, _ := strings.Cut(string(sample), "\n")
	lmdr := options.LMDR{Enabled: true}
	for text, want := range map[string]Checkpoint{
		stack: {Confined: true, Config: Config{
			TCP:       Settings{UTO: options.UTO{Enabled: true, Advertise: time.Hour, Max: 72 * time.Hour}, LMDR: lmdr},
			UTOPolicy: options.UTOPolicy{PeerMax: map[netip.Prefix]time.Duration{netip.MustParsePrefix("10.0.0.0/8"): 2 * time.Hour}},
		}},
		endpoint: {
			Config: Config{TCP: Settings{
				UTO: options.UTO{Enabled: true, Advertise: time.Hour, Fixed: true, Authenticated: true}, Eifel: congestion.EifelSafe, LMDR: lmdr,
			}},
			Exchange:   options.Agreement{Remote: 2 * time.Hour, Negotiated: true, Counter: 3, Echoed: 6, Peer: 5, Role: 2, Leads: true, Deferred: true},
			Connection: &SavedConnection{PeerMSS: 1460, LocalMoves: 5, RemoteMoves: 2, SpuriousTimeouts: 3, SpuriousFastRetransmits: 4, Undos: 7},
		},
	} {
		for _, text := range []string{text, want.Encode()} {
			if got, err := DecodeCheckpoint(text); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s\nloads as %#v, %v", text, got, err)
			}
		}
	}
}

func TestUnreadableCheckpointNamesTheFix(t *testing.T) {
	for text, want := range map[string]string{
		`{"version":2,"settings":{}}`:       "the build that saved it",
		`{"version":1,"settings":"uto=-1"}`: "damaged",
		`{"version":1`:                      "damaged",
		`{}`:                                "damaged",
	} {
		if _, err := DecodeCheckpoint(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s fails with %v, want %q", text, err, want)
		}
	}
}

func TestCheckpointKeepsECN(t *testing.T) {
	want := Checkpoint{
		Config:     Config{TCP: Settings{ECN: true}},
		ECN:        options.ECN{SentSetup: true, ReceivedSetup: true, Declined: true, Echoing: true},
		Connection: &SavedConnection{Marks: 3},
	}
	if got, err := DecodeCheckpoint(want.Encode()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s\nloads as %#v, %v", want.Encode(), got, err)
	}
}
