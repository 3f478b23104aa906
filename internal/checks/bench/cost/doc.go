// Package cost holds the Go benchmarks of `bench cost` and `bench pairs`. The same source
// is built against unpatched gVisor and against the fork, and -tcp says what to measure.
package cost
