//go:build integration

package integration

import (
	"io"
	"net/http"
	"testing"
)

const (
	stackFlags = " --addr 10.77.0.1/24 --addr fd77::1/64 --expose 80=127.0.0.1:8080 --uto 1h --lmdr"
	hostFlags  = " --host-addr 10.77.0.2/24 --host-addr fd77::2/64"
)

// servePayload answers every HTTP request on address with size bytes.
func (h *host) servePayload(address string, size int64) {
	l := h.Listen(address)
	go func() {
		_ = http.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.Copy(w, payload(size))
		}))
	}()
}

// fetch checks that curl gets the whole payload from each URL.
func (h *host) fetch(size int64, urls ...string) {
	h.t.Helper()
	for _, url := range urls {
		body := newVerifier(size)
		curl := h.Command("curl", "--disable", "--silent", "--show-error", "--fail", "--globoff", "--noproxy", "*", url)
		curl.Stdout = body
		if stderr, err := h.Finish(curl); err != nil {
			h.t.Fatalf("curl %s: %v after %d bytes\n%s", url, err, body.received, stderr)
		}
		body.wantAll(h.t)
	}
}

func TestCurlFetches100MBThroughTAP(t *testing.T) {
	const size = 100 << 20
	h := newHost(t)
	h.servePayload("127.0.0.1:8080", size)
	h.serve("--link tap:uto0" + stackFlags + hostFlags)
	h.fetch(size, "http://10.77.0.1/", "http://[fd77::1]/")
}

func TestCurlFetchesThroughTUN(t *testing.T) {
	t.Parallel()
	const size = 5 << 20
	h := newHost(t)
	h.servePayload("127.0.0.1:8080", size)
	h.serve("--link tun:uto0 --cc reno --mtu 1280" + stackFlags + hostFlags)
	h.fetch(size, "http://10.77.0.1/", "http://[fd77::1]/")
}

func TestCurlFetchesThroughPacketSocket(t *testing.T) {
	t.Parallel()
	const size = 5 << 20
	h := newHost(t)
	h.IP("link add uto0 type veth peer name linux0; address add 10.77.0.2/24 dev linux0; address add fd77::2/64 dev linux0 nodad; link set uto0 up")
	h.IP("link set linux0 up")
	h.servePayload(":8080", size)
	h.serve("--link packet:uto0 --forward 9001=10.77.0.2:8080" + stackFlags)
	h.fetch(size, "http://10.77.0.1/", "http://[fd77::1]/", "http://127.0.0.1:9001/")
}

func TestForwardReachesLinuxThroughAGateway(t *testing.T) {
	t.Parallel()
	const size = 5 << 20
	h := newHost(t)
	h.AddAddresses("lo", "192.0.2.1", "2001:db8::1")
	h.servePayload(":8080", size)
	h.serve("--link tap:uto0 --gateway 10.77.0.2 --gateway fd77::2" + stackFlags + hostFlags +
		" --forward 9001=192.0.2.1:8080 --forward [::1]:9001=[2001:db8::1]:8080")
	h.fetch(size, "http://127.0.0.1:9001/", "http://[::1]:9001/")
}
