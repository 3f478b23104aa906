// Package realtime drives package emulator by the wall clock, between
// descriptors that carry one packet per read, such as TUN and TAP devices.
// It needs Linux.
package realtime
