// Package integration tests the built command from outside, against Linux's
// TCP and real devices. Run it with "make integration". It needs root, ip,
// curl and tshark, and all its traffic stays in network namespaces of its own.
//
// A test runs beside others unless it builds a program, needs the processors to keep
// time, or looks at state that the whole machine shares, such as the records of runs.
package integration
