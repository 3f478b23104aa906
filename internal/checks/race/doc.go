// Package race gives the lab's runner in real time ends for the benchmarks: flows in
// this process, with Linux's TCP or this project's at each end. It needs Linux, and
// root for Linux's end.
package race
