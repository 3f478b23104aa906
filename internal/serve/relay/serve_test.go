package relay

import (
	"context"
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestFailedDialResetsTheClient(t *testing.T) {
	l := must.Get(ListenHost(t.Context(), "127.0.0.1:0"))
	peer := dialPeer(t, l.Addr())
	reports := make(chan error, 1)
	refuse := func(context.Context) (Conn, error) { return nil, syscall.ECONNREFUSED }
	go Serve(t.Context(), l, To(refuse), func(err error) { reports <- err })

	must.EndInReset(t, peer)
	if err := <-reports; !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("reported %v", err)
	}
}

type exhaustedListener struct{ accepts int }

func (l *exhaustedListener) Accept() (Conn, error) { l.accepts++; return nil, syscall.EMFILE }
func (l *exhaustedListener) Close() error          { return nil }

func TestAcceptErrorsBackOffAndAreReportedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var l exhaustedListener
		reports := 0
		Serve(ctx, &l, nil, func(error) { reports++ })
		if l.accepts < 60 || l.accepts > 80 || reports != 1 {
			t.Errorf("%d accepts and %d reports in a minute, want about one a second and one", l.accepts, reports)
		}
	})
}
