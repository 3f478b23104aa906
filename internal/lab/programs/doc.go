// Package programs gives an experiment two ends that run commands of this machine.
//
// Each end is a child process, the host, which has a network namespace for Linux's
// TCP or a sandbox for this project's. Inside that, a supervisor runs the command. Its standard
// input is a socket to the experiment, and it ends the host when that closes. No
// namespace has a name, so nothing is left however the experiment ends.
package programs
