package sandbox

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// These keep a sandbox that hangs from holding up the end of the run. It has answerTimeout
// for each answer and for its exit, and shortTimeout once it has missed that or the user has given up.
const answerTimeout, shortTimeout = 20 * time.Second, 5 * time.Second

var errNoAnswer = errors.New("the sandbox does not answer")

// ask makes a call on the sandbox. It does not rely on the context to end the call,
// as connecting to a socket whose queue is full cannot be interrupted.
func ask[T any](e *ending, call func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var (
		answer, none T
		err          error
	)
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		answer, err = call(ctx)
	}()
	if !e.await(answered) {
		return none, errNoAnswer
	}
	return answer, err
}

// awaitExit kills the runtime unless it exits in time. The sandbox dies with the runtime,
// which also ends the published connections and the output pipes.
func (e *ending) awaitExit(exited <-chan struct{}, kill func()) {
	if e.await(exited) {
		return
	}
	e.warn("the sandbox did not end, and was killed")
	kill()
	<-exited
}

// await reports whether done was closed in time.
func (e *ending) await(done <-chan struct{}) bool {
	timeout := time.After(answerTimeout)
	if e.gaveUp {
		timeout = time.After(shortTimeout)
	}
	var afterSignal <-chan time.Time
	for {
		select {
		case <-done:
			return true
		case s := <-e.signals:
			e.onSignal(s)
			if e.gaveUp && afterSignal == nil {
				afterSignal = time.After(shortTimeout)
			}
		case <-afterSignal:
			return false
		case <-timeout:
			e.gaveUp = true
			return false
		}
	}
}

func (e *ending) onSignal(s os.Signal) {
	if asksToEnd(s) {
		e.gaveUp = true
	} else if s == unix.SIGTSTP {
		stopSelf()
	}
}
