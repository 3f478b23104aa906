// Package race runs a scenario in real time, with Linux's TCP or this project's
// at each end, and measures every sender in the same way. It needs Linux, and
// root for Linux's end.
package race
