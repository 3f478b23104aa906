// Package stack is a TCP/IP stack in user space, whose connections outlast outages
// and recover quickly when the host changes network. It is gVisor's netstack with
// BBR, a new loss recovery and three TCP extensions:
//
//   - The User Timeout Option ([UTO], RFC 5482) lets the two ends agree how long
//     to wait for an outage to end.
//   - Eifel ([EifelMode], RFC 3522 and 4015) undoes the harm of a needless retransmission.
//   - Lightweight Mobility Detection and Response ([LMDR]) tells the peer of a move,
//     so that both ends measure the new path at once.
//
// Any TCP can be the peer. UTO and LMDR do their part only if it has them too.
//
// # Set up the module
//
// The extensions are a patch to gVisor. The command uto-stack applies it to the
// gVisor that your module already has, and supplies this package:
//
//	uto-stack fork apply --into third_party
//	go mod tidy
//
// Without the patch a program compiles, and each function below returns [ErrUnpatched].
//
// # Choose a way in
//
//   - If a library builds the stack and hides it, as wireguard-go's netstack and
//     Tailscale's tsnet do, call [SetDefaults] first. Nothing else changes.
//   - If the program builds a gVisor stack, pass it to [Extend].
//   - Otherwise call [New], and give the stack a link with [Stack.Attach].
//
// # Use it as package net
//
// A [Stack] has its own addresses and routes, and never uses the host's sockets or
// resolver. Its connections work under [net/http] and [crypto/tls].
//
//   - [Stack.DialContext] dials TCP or UDP, by address or by name.
//   - [Stack.Listen] and [Stack.ListenPacket] listen for TCP and for UDP.
//   - [Stack.LookupHost] asks the servers of [Config.NameServers].
//
// # Use the extensions
//
// [TCP] holds the settings, for a whole stack, for one dial ([Stack.DialTCP]), for a
// listener ([Stack.ListenTCP]) or for an open connection ([Conn.Configure]).
// [Stack.Moved] reports a move, and [Stack.Watch] notices those of a Linux host.
// [Conn.Info] and [Stack.Events] show what the extensions do.
//
// The [manual] has more on each. In the examples, ok and must stop at an error, and
// join links two stacks as the example of HTTP does.
//
// [manual]: https://github.com/uto-stack/uto-stack/blob/main/docs/import/library.md
package stack
