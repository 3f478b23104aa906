package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"text/tabwriter"
)

// Kind is the direction of a relay.
type Kind string

// A forward listens on the host, and an expose in the stack.
const (
	Forward Kind = "forward"
	Expose  Kind = "expose"
)

// ErrNoRelays is the answer of a sandbox to a request about relays.
var ErrNoRelays = errors.New("a sandbox has no forwards or exposes, and nor has a program on the fork: they listen and dial by themselves, so use these commands with serve")

// Rule is a relay that listens. Its JSON names are a promise to scripts.
type Rule struct {
	Listen string `json:"listen"`
	Dial   string `json:"dial"`
}

func (r Rule) String() string { return r.Listen + "=" + r.Dial }

// Relays is the forwards and exposes of a stack. Its errors reach the user as
// they are.
type Relays interface {
	Rules(Kind) []Rule
	Add(kind Kind, rule string) (Rule, error)
	// Remove takes a rule, or the address that it listens on.
	Remove(kind Kind, rule string) error
}

func (k Kind) route() string { return "/v1/" + string(k) + "s" }

func (k Kind) routeFor(rule string) string { return k.route() + "?rule=" + url.QueryEscape(rule) }

// Rules lists the relays of one kind.
func (c Client) Rules(ctx context.Context, kind Kind) ([]Rule, error) {
	var rules []Rule
	err := c.call(ctx, http.MethodGet, kind.route(), &rules)
	return rules, err
}

// Add starts a relay, and returns it with the port that it has got.
func (c Client) Add(ctx context.Context, kind Kind, rule string) (Rule, error) {
	var added Rule
	err := c.call(ctx, http.MethodPost, kind.routeFor(rule), &added)
	return added, err
}

// Remove stops a relay's listening. Its open connections go on.
func (c Client) Remove(ctx context.Context, kind Kind, rule string) error {
	return c.call(ctx, http.MethodDelete, kind.routeFor(rule), nil)
}

// handleRules serves one kind of relays, which are nil for a sandbox.
func handleRules(mux *http.ServeMux, kind Kind, relays Relays) {
	if relays == nil {
		mux.HandleFunc(kind.route(), func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, ErrNoRelays.Error(), statusRefused)
		})
		return
	}
	mux.HandleFunc("GET "+kind.route(), func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, append([]Rule{}, relays.Rules(kind)...))
	})
	mux.HandleFunc("POST "+kind.route(), func(w http.ResponseWriter, r *http.Request) {
		added, err := relays.Add(kind, r.FormValue("rule"))
		if err != nil {
			http.Error(w, err.Error(), statusRefused)
			return
		}
		writeJSON(w, added)
	})
	mux.HandleFunc("DELETE "+kind.route(), func(w http.ResponseWriter, r *http.Request) {
		if err := relays.Remove(kind, r.FormValue("rule")); err != nil {
			http.Error(w, err.Error(), statusRefused)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	})
}

func writeJSON(w http.ResponseWriter, reply any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(reply) // fails only if the client has left
}

// WriteRules prints rules for people to read.
func WriteRules(w io.Writer, rules []Rule) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	// The table holds every row back, so Flush reports any error.
	_, _ = fmt.Fprintln(table, "LISTEN\tDIAL")
	for _, r := range rules {
		_, _ = fmt.Fprintf(table, "%s\t%s\n", r.Listen, r.Dial)
	}
	return table.Flush()
}
