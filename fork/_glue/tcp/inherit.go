package tcp

// adoptListenerSettings is called on a passive endpoint, with both locked. An
// extended one takes all that an accepted socket takes on Linux.
func (e *Endpoint) adoptListenerSettings(listener *Endpoint) {
	e.applySettingsLocked(listener.settingsLocked())
	if e.ext == nil {
		return
	}
	e.ops.InheritFrom(&listener.ops)
	e.RcvAutoParams.Disabled = listener.RcvAutoParams.Disabled
	e.sndQueueInfo.AutoTuneSndBufDisabled.Store(listener.sndQueueInfo.AutoTuneSndBufDisabled.Load())
	e.keepalive.idle, e.keepalive.interval, e.keepalive.count = listener.keepalive.idle, listener.keepalive.interval, listener.keepalive.count
	e.cc, e.pmtud, e.windowClamp = listener.cc, listener.pmtud, listener.windowClamp
	e.sendTOS, e.ipv4TTL, e.ipv6HopLimit = listener.sendTOS, listener.ipv4TTL, listener.ipv6HopLimit
	e.tcpLingerTimeout, e.maxSynRetries = listener.tcpLingerTimeout, listener.maxSynRetries
	e.amss = calculateAdvertisedMSS(listener.userMSS, e.route)
}
