// Package chaos holds the tests that throw random events at real endpoints: a
// seeded mix of everything that a mobile path does, and a fuzzer's segments.
package chaos
