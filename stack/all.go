package stack

import (
	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/fork/process"
)

// MovedAll is [Stack.Moved] for every open stack of the process that has the
// extensions on. It reaches those that a library hides, which the environment
// variable UTO_STACK extends.
func MovedAll() { conns.Moved(process.Extended()...) }

// LinkUpAll is [Stack.LinkUp] for the same stacks as [MovedAll].
func LinkUpAll() { conns.LinkUp(process.Extended()...) }
