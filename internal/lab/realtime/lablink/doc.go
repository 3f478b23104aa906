// Package lablink plays a scenario's path and timeline in real time between two
// network namespaces, or between a container and its networks, whatever TCP runs
// in them. It needs Linux, and root.
package lablink
