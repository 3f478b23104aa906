//go:build !linux

package main

import "log"

func main() { log.Fatal("bench-roam needs network namespaces: run it on Linux") }
