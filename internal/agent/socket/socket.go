// Package socket has the named sockets on which a user's uto-stack commands find each other.
// No other user can reach them. On Linux, each network namespace has its own names.
package socket

import "errors"

var (
	// ErrTaken is the error of Listen if another process has the name.
	ErrTaken = errors.New("another process listens there")
	// ErrAbsent is the error of Dial if none has.
	ErrAbsent = errors.New("no process listens there")
)
