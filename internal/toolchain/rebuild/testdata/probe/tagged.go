//go:build probe

package main

// Without its tag, the probe does not compile.
const tagged = true
