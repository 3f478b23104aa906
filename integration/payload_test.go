//go:build integration

package integration

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
)

// payload is a stream of size bytes that is always the same and never repeats.
func payload(size int64) io.Reader {
	return io.LimitReader(rand.NewChaCha8([32]byte{}), size)
}

// verifier is a writer that accepts only the payload.
type verifier struct {
	expected       io.Reader
	size, received int64
}

func newVerifier(size int64) *verifier { return &verifier{expected: payload(size), size: size} }

func (v *verifier) Write(got []byte) (int, error) {
	want := make([]byte, len(got))
	if _, err := io.ReadFull(v.expected, want); err != nil || !bytes.Equal(got, want) {
		return 0, fmt.Errorf("the stream is wrong within %d bytes of offset %d", len(got), v.received)
	}
	v.received += int64(len(got))
	return len(got), nil
}

func (v *verifier) wantAll(t testing.TB) {
	t.Helper()
	if v.received != v.size {
		t.Errorf("received %d of %d bytes", v.received, v.size)
	}
}
