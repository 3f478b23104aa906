package sim

import (
	"bytes"
	"math/rand/v2"
	"sync"
)

// patternSize is a prime, so that no likely slip of a stream goes unseen.
const patternSize = 262139

var pattern = sync.OnceValue(func() []byte {
	b := make([]byte, patternSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // It never fails.
	return b
})

// stream is a position in the pseudo-random bytes that one port sends to
// another. The sender reads them from it, and the receiver writes them to it.
type stream struct {
	position int
	// offered is what Len reports.
	offered int
	// corrupt is set once a written byte has been wrong.
	corrupt bool
}

func newStream(from, to uint16) stream {
	return stream{position: (int(from)*7919 + int(to)*1009) % patternSize}
}

// next returns at least one and at most n bytes, and moves past them.
func (s *stream) next(n int) []byte {
	b := pattern()[s.position:min(s.position+n, patternSize)]
	s.position = (s.position + len(b)) % patternSize
	return b
}

func (s *stream) Len() int { return s.offered }

func (s *stream) Read(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		rest = rest[copy(rest, s.next(len(rest))):]
	}
	return len(p), nil
}

func (s *stream) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		want := s.next(len(rest))
		s.corrupt = s.corrupt || !bytes.Equal(rest[:len(want)], want)
		rest = rest[len(want):]
	}
	return len(p), nil
}
