package boot

import (
	"context"
	"encoding/json"
	"io"
	"time"

	"gvisor.dev/gvisor/pkg/sync"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/unet"
)

// lastEventsTimeout is how long the end of the sandbox waits for its readers. The
// last event often says why the program has ended.
const lastEventsTimeout = 250 * time.Millisecond

// tally has the events of every network namespace. It is no part of a checkpoint.
var tally = tcp.ShareTally()

// eventStreams is entered by each stream until it has written its last event.
var eventStreams sync.Gate

// streamEvents writes each event from now on as a line of JSON, and closes the
// socket in the end. A reader that stalls holds up only its own goroutine.
func streamEvents(socket *unet.Socket) {
	if !eventStreams.Enter() {
		_ = socket.Close()
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	events := tally.Events.Subscribe(ctx)
	go func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, socket) // returns when either end closes
	}()
	go func() {
		defer eventStreams.Leave()
		defer socket.Close()
		for event := range events {
			event.Time = event.Time.UTC() // the local zone is in a file, which a sandbox may not open
			line, err := json.Marshal(event)
			if err != nil || writeAll(socket, append(line, '\n')) != nil {
				return
			}
		}
	}()
}

// writeAll makes up for the short writes of a unet.Socket.
func writeAll(socket *unet.Socket, data []byte) error {
	for len(data) > 0 {
		n, err := socket.Write(data)
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}

// endEventStreams is called as the sandbox ends.
func endEventStreams() {
	tally.Events.Close()
	written := make(chan struct{})
	go func() {
		eventStreams.Close()
		close(written)
	}()
	select {
	case <-written:
	case <-time.After(lastEventsTimeout):
	}
}
