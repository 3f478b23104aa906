package dockerdns

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// serve passes the queries that arrive at either socket to resolve. It returns
// once both are closed, and all that they accepted has ended.
//
// The client's address stands for the server's: see routeAllToLoopback.
func serve(ctx context.Context, udp net.PacketConn, tcp net.Listener, resolve resolver) {
	var datagrams, connections errgroup.Group
	datagrams.SetLimit(maxQueries / 2)
	connections.SetLimit(maxQueries / 2)
	connections.Go(func() error {
		for {
			client, err := tcp.Accept()
			if err != nil {
				return err
			}
			if !connections.TryGo(func() error { return serveConnection(ctx, client, resolve) }) {
				_ = client.Close()
			}
		}
	})
	for buffer := make([]byte, maxMessage); ; {
		n, client, err := udp.ReadFrom(buffer)
		if err != nil {
			break
		}
		q := query{server: ipv4Of(client), message: slices.Clone(buffer[:n])}
		datagrams.TryGo(func() (err error) {
			if message := resolve(ctx, q); len(message) > 0 {
				_, err = udp.WriteTo(message, client)
			}
			return err
		})
	}
	_, _ = datagrams.Wait(), connections.Wait()
}

func serveConnection(ctx context.Context, client net.Conn, resolve resolver) error {
	defer client.Close()
	defer interruptAtEnd(ctx, client)()
	for {
		idle := time.AfterFunc(timeout, func() { interrupt(client) })
		message, err := readFramed(client)
		if err == nil {
			if message = resolve(ctx, query{true, ipv4Of(client.RemoteAddr()), message}); len(message) > 0 {
				err = writeFramed(client, message)
			}
		}
		if idle.Stop(); err != nil || len(message) == 0 {
			return err
		}
	}
}

// exchange sends the query on a connection from dial, and returns the answer or nothing.
func exchange(ctx context.Context, q query, dial func(context.Context) (net.Conn, error)) []byte {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	server, err := dial(ctx)
	if err != nil {
		return nil
	}
	defer server.Close()
	defer interruptAtEnd(ctx, server)()
	if q.tcp {
		if writeFramed(server, q.message) != nil {
			return nil
		}
		message, _ := readFramed(server)
		return message
	}
	if _, err := server.Write(q.message); err != nil {
		return nil
	}
	buffer := make([]byte, maxMessage)
	n, _ := server.Read(buffer)
	return buffer[:n]
}

func interrupt(conn net.Conn) { _ = conn.SetDeadline(time.Unix(1, 0)) }

func interruptAtEnd(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { interrupt(conn) })
}

// readFramed reads a message that follows its length (RFC 1035, 4.2.2).
func readFramed(r io.Reader) ([]byte, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	message := make([]byte, length)
	if _, err := io.ReadFull(r, message); err != nil {
		return nil, err
	}
	return message, nil
}

func writeFramed(w io.Writer, message []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...))
	return err
}

// ipv4Of returns 0.0.0.0 for an address of any other kind.
func ipv4Of(address net.Addr) netip.Addr {
	if a, ok := address.(interface{ AddrPort() netip.AddrPort }); ok && a.AddrPort().Addr().Unmap().Is4() {
		return a.AddrPort().Addr().Unmap()
	}
	return netip.IPv4Unspecified()
}
