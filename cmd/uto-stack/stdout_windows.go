package main

import "os"

func shutDownWrite(*os.File) {}
