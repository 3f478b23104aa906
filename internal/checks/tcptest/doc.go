// Package tcptest holds no code, only the tests of how the patched TCP behaves.
// They run real endpoints in virtual time, and judge them by what they send
// and by what an application sees.
package tcptest
