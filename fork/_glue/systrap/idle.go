//uto:when !fastPathState.park

package systrap

// activity holds a token if a task has run since the fast path was last judged. gVisor
// would judge it every 400 µs, even in a sandbox that does nothing.
var activity = make(chan struct{}, 1)

func noteActivity() {
	select {
	case activity <- struct{}{}:
	default:
	}
}
