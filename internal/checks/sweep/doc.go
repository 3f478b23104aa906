// Package sweep holds the tests that compare the full stack with stock gVisor
// across many paths, in virtual time. Their tables are in testdata, so that a
// change of behaviour shows in review.
package sweep
