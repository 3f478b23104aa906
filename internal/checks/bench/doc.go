// Package bench holds the benchmarks of `make bench`. The same source is built
// against unpatched gVisor and against the fork, and -tcp says what to measure.
package bench
