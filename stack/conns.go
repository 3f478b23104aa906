package stack

import "github.com/uto-stack/uto-stack/fork/conns"

// Conns returns a snapshot of every TCP connection, however it was made,
// sorted by local and then by remote address. Listeners are left out.
func (s *Stack) Conns() []ConnInfo { return conns.List(s.gvisor) }

// Moved reports that this host's path to the network has changed, while its
// addresses have not. Every connection starts its congestion control afresh,
// sends, and tells its peer if they agreed on LMDR.
//
// When Moved returns, every connection has been reset and the first two dozen or
// so have sent. The rest follow at 10,000 packets a second, to spare the link.
func (s *Stack) Moved() { conns.Moved(s.gvisor) }

// LinkUp reports that the same path works again. Connections that wait on a
// backed-off timer resend, in turns as after [Stack.Moved], and nothing is reset.
func (s *Stack) LinkUp() { conns.LinkUp(s.gvisor) }
