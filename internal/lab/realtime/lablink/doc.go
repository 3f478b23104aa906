// Package lablink plays a scenario's path and timeline in real time between two
// network namespaces, whatever TCP runs in them. It needs Linux, and root.
package lablink
