package stack_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/uto-stack/uto-stack/stack"
)

// realPair returns two linked stacks, whose timers run by the wall clock.
func realPair(t *testing.T) (client, server *stack.Stack) {
	t.Helper()
	client, server = newStack(t, stack.Config{}), newStack(t, stack.Config{})
	join(client, server)
	return client, server
}

func TestConnPassesNettest(t *testing.T) {
	from, to := realPair(t)
	listener := must(to.ListenTCP(serverAddr, nil))
	nettest.TestConn(t, func() (client, server net.Conn, stop func(), err error) {
		client, err = from.DialContext(t.Context(), "tcp", serverAddr.String())
		if err == nil {
			server, err = listener.Accept()
		}
		return client, server, func() { _, _ = client.Close(), server.Close() }, err
	})
}

// A site is an HTTP server on one stack, and its client on another.
type site struct {
	*httptest.Server
	from   *stack.Stack
	client *http.Client
}

// newSite serves "HTTP/1.1", or else "HTTPS/1.1" or "HTTPS/2.0".
func newSite(t *testing.T, protocol string, config *http.Server) site {
	t.Helper()
	from, to := realPair(t)
	server := &httptest.Server{Listener: must(to.ListenTCP(serverAddr, nil)), Config: config, EnableHTTP2: protocol == "HTTPS/2.0"}
	if protocol == "HTTP/1.1" {
		server.Start()
	} else {
		server.StartTLS()
	}
	t.Cleanup(server.Close)
	client := server.Client()
	client.Timeout = patience
	transport, _ := client.Transport.(*http.Transport)
	transport.DialContext = from.DialContext
	if transport.TLSClientConfig != nil {
		transport.TLSClientConfig.ServerName = "127.0.0.1" // as in httptest's certificate
	}
	return site{server, from, client}
}

func handledBy(handler http.HandlerFunc) *http.Server {
	return &http.Server{Handler: handler, ReadHeaderTimeout: patience}
}

func (s site) post(ctx context.Context, body []byte) (http.Header, []byte, error) {
	response, err := s.client.Do(must(http.NewRequestWithContext(ctx, http.MethodPost, s.URL, bytes.NewReader(body))))
	if err != nil {
		return nil, nil, err
	}
	answer, err := io.ReadAll(response.Body)
	return response.Header, answer, errors.Join(err, response.Body.Close())
}

func forEachProtocol(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, protocol := range []string{"HTTP/1.1", "HTTPS/1.1", "HTTPS/2.0"} {
		t.Run(protocol, func(t *testing.T) { test(t, protocol) })
	}
}

func TestHTTPKeepsOneConnectionAlive(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		s := newSite(t, protocol, handledBy(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Seen", r.Proto+" "+r.RemoteAddr)
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		}))
		for _, size := range []int{0, 1 << 20, 1} {
			body := bytes.Repeat([]byte("abc"), size)
			header, answer, err := s.post(t.Context(), body)
			check(t, err)
			conns := s.from.Conns()
			if want := fmt.Sprint(strings.Replace(protocol, "S", "", 1), " ", conns[0].Local); len(conns) != 1 || header.Get("Seen") != want || !bytes.Equal(answer, body) {
				t.Errorf("%d of %d bytes came back by %q, with %d connections", len(answer), len(body), header.Get("Seen"), len(conns))
			}
		}
	})
}

func TestHTTPHandlerLearnsThatItsClientLeft(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		ctx, leave := context.WithCancel(t.Context())
		defer leave()
		learnt := make(chan bool, 1)
		s := newSite(t, protocol, handledBy(func(_ http.ResponseWriter, r *http.Request) {
			leave()
			select {
			case <-r.Context().Done():
				learnt <- true
			case <-time.After(patience):
				learnt <- false
			}
			panic(http.ErrAbortHandler) // A response could reach the client before it has finished leaving.
		}))
		if _, _, err := s.post(ctx, nil); !errors.Is(err, context.Canceled) || !<-learnt {
			t.Errorf("got %v, or the handler went on", err)
		}
	})
}

func TestHTTPShutdownFinishesItsRequests(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		var (
			config   *http.Server
			shutdown sync.WaitGroup
		)
		config = handledBy(func(w http.ResponseWriter, _ *http.Request) {
			begun := make(chan struct{})
			config.RegisterOnShutdown(sync.OnceFunc(func() { close(begun) }))
			shutdown.Go(func() {
				if err := config.Shutdown(patient(t)); err != nil {
					t.Error(err)
				}
			})
			<-begun
			_, _ = io.WriteString(w, "finished")
		})
		s := newSite(t, protocol, config)
		if _, answer, err := s.post(t.Context(), nil); err != nil || string(answer) != "finished" {
			t.Errorf("got %q, %v", answer, err)
		}
		shutdown.Wait()
		if _, _, err := s.post(t.Context(), nil); err == nil {
			t.Error("the server still answers")
		}
	})
}

func TestHTTPHijack(t *testing.T) {
	s := newSite(t, "HTTP/1.1", handledBy(func(w http.ResponseWriter, _ *http.Request) {
		if conn, buffered, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, "yours\n")
			_, _ = io.Copy(conn, buffered)
			_ = conn.Close()
		}
	}))
	conn := must(s.from.DialTCP(patient(t), serverAddr, nil))
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	write(t, conn, "GET / HTTP/1.1\r\nHost: web.test\r\n\r\n")
	expect(t, conn, "yours\n")
	write(t, conn, "echo")
	check(t, conn.CloseWrite())
	if rest, err := io.ReadAll(conn); err != nil || string(rest) != "echo" {
		t.Errorf("got %q, %v", rest, err)
	}
}

func TestHTTPServerTimeoutsCloseTheConnection(t *testing.T) {
	const request, short = "GET / HTTP/1.1\r\nHost: web.test\r\n\r\n", 20 * time.Millisecond
	for name, c := range map[string]struct {
		set         func(*http.Server)
		sent, first string
	}{
		"header": {func(s *http.Server) { s.ReadHeaderTimeout = short }, "", ""},
		"idle":   {func(s *http.Server) { s.IdleTimeout = short }, request, "HTTP/1.1 200 OK\r\n"},
		"write":  {func(s *http.Server) { s.WriteTimeout = time.Nanosecond }, request, ""},
	} {
		config := handledBy(func(http.ResponseWriter, *http.Request) {})
		c.set(config)
		conn := dial(t, newSite(t, "HTTP/1.1", config).from, "tcp", serverAddr.String())
		write(t, conn, c.sent)
		all, err := io.ReadAll(conn)
		if first, _ := bufio.NewReader(bytes.NewReader(all)).ReadString('\n'); err != nil || first != c.first {
			t.Errorf("%s: got %q, %v", name, all, err)
		}
	}
}
