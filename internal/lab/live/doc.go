// Package live runs real programs across a scenario in real time, once for
// each TCP and seed, and measures them on the wire. It needs Linux.
package live
