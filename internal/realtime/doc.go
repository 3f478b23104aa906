// Package realtime drives package emulator by the wall clock, between
// descriptors that carry one IP packet per read, such as TUN devices.
// It needs Linux.
package realtime
