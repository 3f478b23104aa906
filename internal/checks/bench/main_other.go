//go:build !linux

package main

import "log"

func main() { log.Fatal("bench needs network namespaces: run it on Linux") }
