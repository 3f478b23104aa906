// Package integration tests the built command from outside, against Linux's
// TCP and real devices. Run it with "make integration". It needs root, ip,
// curl and tshark, and all its traffic stays in network namespaces of its own.
package integration
