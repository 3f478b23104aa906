package race

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

const chunk = 64 << 10

// flow is an endless transfer on a connection that the client opens.
type flow struct {
	client, server host
	port           uint16
	from           scenario.Side
	start          time.Duration // when the client dials
}

// run lasts until the context ends or the transfer fails, and says which.
func (f *flow) run(ctx context.Context) error {
	select {
	case <-time.After(f.start):
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	address := netip.AddrPortFrom(f.server.port().Addr, f.port)
	listener, err := f.server.listen(address)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	context.AfterFunc(ctx, func() { _ = listener.Close() })

	served := make(chan struct{})
	go func() {
		defer close(served)
		conn, err := listener.Accept()
		if err == nil {
			err = f.work(ctx, scenario.Server, conn)
		}
		stop(err)
	}()
	conn, err := f.client.dial(ctx, address)
	if err == nil {
		err = f.work(ctx, scenario.Client, conn)
	}
	stop(err)
	<-served
	return fmt.Errorf("the transfer ended early: %w", context.Cause(ctx))
}

// work does one side's part, until that fails.
func (f *flow) work(ctx context.Context, side scenario.Side, conn net.Conn) (err error) {
	context.AfterFunc(ctx, func() {
		if kernel, ok := conn.(*net.TCPConn); ok {
			_ = kernel.SetLinger(0) // Unsent data would keep the namespace alive.
		}
		_ = conn.Close()
	})
	buffer := make([]byte, chunk)
	for err == nil {
		if side == f.from {
			_, err = conn.Write(buffer)
		} else {
			_, err = conn.Read(buffer)
		}
	}
	return err
}
