// Package compose gives an experiment its ends from the user's Compose file. One service is
// the client, behind the path, and the others are the server. It needs Linux, and root.
package compose
