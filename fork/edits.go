package fork

import "slices"

const (
	netstackPackage = "pkg/tcpip"
	tcpPackage      = "pkg/tcpip/transport/tcp"
	stackPackage    = "pkg/tcpip/stack"
	pipePackage     = "pkg/tcpip/link/pipe"
)

// edits is the whole change to gVisor's own files. What the hooks call is in
// _glue. On a plain endpoint ext is nil, and each hook falls through.
var edits = slices.Concat(netstackEdits, sandboxEdits, programEdits, suspendEdits)

// netstackEdits are all that an importer of netstack needs.
var netstackEdits = []edit{
	// State.
	{"stack settings", tcpPackage, field("protocol"), "ext protocolExtension"},
	{"endpoint state", tcpPackage, field("Endpoint"), "ext *extension"},
	{"remote address", tcpPackage, field("Endpoint"), "remoteAddr sharedAddr"},
	{"new protocol", tcpPackage, afterCall("newProtocol", "p.dispatcher.init"), "p.joinProcess()"},
	{"end of stack", tcpPackage, atStart("protocol.Close"), "p.ext.member.Leave()"},
	{"new endpoint", tcpPackage, afterCall("newEndpoint", "e.ops.InitHandler"), "e.adoptStackSettings()"},
	{"inherit from listener", tcpPackage, atStart("Endpoint.propagateInheritableOptionsLocked"), "n.adoptListenerSettings(e)"},
	{"socket option", tcpPackage, atStart("Endpoint.SetSockOpt"), "defer e.onSockOptSet(opt)"},
	{"end of connection", tcpPackage, atStart("Endpoint.cleanupLocked"), "e.ext.onCleanup()"},

	// Handshake.
	{"SYN received", tcpPackage, beforeCall("listenContext.startHandshake", "ep.newPassiveHandshake"), "ep.ext.onSYN(s)"},
	{"SYN answered", tcpPackage, afterCall("handshake.synSentState", "parseSynSegmentOptions"), "h.ep.ext.onSYN(s)"},
	{"segment in SYN-RCVD", tcpPackage, atStart("handshake.synRcvdState"), "if h.ep.ext.onSegmentInSynRcvd(h, s) { return nil }"},
	{"SYN timer", tcpPackage, beforeCall("handshake.retransmitHandlerLocked", "h.retransmitTimer.reset"), "if err := e.ext.onSYNTimer(h); err != nil { return err }"},
	{"SYN options", tcpPackage, afterCall("Endpoint.sendSynTCP", "makeSynOptions"), "tf.opts = e.ext.appendSYNOptions(tf.opts, tf.flags)"},
	{"established", tcpPackage, afterCall("handshake.transitionToStateEstablishedLocked", "h.ep.setEndpointState"), "h.ep.ext.onEstablished(h, s)"},
	{"handshake failed", tcpPackage, atStart("Endpoint.handshakeFailed"), "defer e.ext.forgetLastError()"},
	{"SYN with FIN", tcpPackage, atStart("Endpoint.handleListenSegment"), "if e.ext != nil && s.flags == header.TCPFlagSyn|header.TCPFlagFin { return nil }"},
	{"cookie sent", tcpPackage, beforeCall("Endpoint.handleListenSegment", "e.sendSynTCP"), "e.ext.completeCookie(s, opts, &fields, &synOpts)"},
	{"cookie returned", tcpPackage, afterCall("Endpoint.handleListenSegment", "ctx.isCookieValid"), "if e.ext != nil { data, ok = ctx.checkCookie(s) }"},
	{"cookie's options", tcpPackage, beforeCall("Endpoint.handleListenSegment", "ctx.createConnectingEndpoint"), "e.ext.restoreCookieOptions(&rcvdSynOptions)"},

	// Receiving.
	{"segment queued", tcpPackage, atStart("segmentQueue.enqueue"), "if q.ep.isExtendedConnection() { return q.admit(s) }"},
	{"segment received", tcpPackage, atStart("Endpoint.handleSegmentLocked"), "if e.ext != nil { return e.ext.onSegment(s) }"},
	{"ACK after a batch", tcpPackage, beforeCall("Endpoint.handleSegmentsLocked", "e.snd.sendAck"), "if e.ext.holdsAck() { e.ext.onEndOfBatch(); return nil }"},
	{"delayed ACK", tcpPackage, onlyWhen("receiver.shouldDelayAck", atStart("receiver.shouldDelayAck")), "if r.ep.ext != nil { return false }"},
	{"ACK after a read", tcpPackage, onlyWhen("receiver.ackAfterRead", atStart("receiver.ackAfterRead")), "if r.ep.ext != nil { return }"},
	{"end of batch", tcpPackage, beforeCall("Endpoint.handleSegmentsLocked", "e.resetKeepaliveTimer"), "if e.ext != nil { e.ext.onEndOfBatch(); return nil }"},
	{"receive window", tcpPackage, atStart("receiver.getSendParams"), "if r.ep.ext != nil { return r.RcvNxt, r.ep.ext.offerWindow() }"},
	{"window update", tcpPackage, atStart("Endpoint.windowCrossedACKThresholdLocked"), "if e.ext != nil { return e.ext.owesWindowUpdate(rcvBufSize), true }"},
	{"window scale", tcpPackage, atStart("Endpoint.rcvWndScaleForHandshake"), "if e.ext != nil { return e.ext.windowScale() }"},
	{"ICMP error", tcpPackage, atStart("Endpoint.HandleError"), "if e.ignoresError(transErr, pkt) { return }"},

	// Closing.
	{"shutdown", tcpPackage, beforeCall("Endpoint.Shutdown", "e.shutdownLocked"), "flags = e.ext.onShutdown(flags)"},
	{"socket closed", tcpPackage, afterCall("Endpoint.closeLocked", "e.closeNoShutdownLocked"), "e.ext.onClose()"},
	{"data dropped", tcpPackage, atStart("Endpoint.purgeWriteQueue"), "e.reportUndelivered()"},
	{"segment in TIME-WAIT", tcpPackage, beforeCall("Endpoint.handleTimeWaitSegments", "e.rcv.handleTimeWaitSegment"), "if e.ext != nil { if reopen := e.ext.onSegmentInTimeWait(s); reopen != nil { return false, reopen }; continue }"},

	// Options.
	{"option space", tcpPackage, atStart("Endpoint.maxOptionSize"), "if e.ext != nil { return e.ext.reservedOptionSpace() }"},
	{"SACK blocks", tcpPackage, beforeCall("Endpoint.sendRaw", "e.makeOptions"), "sackBlocks = e.ext.chooseSACKBlocks(sackBlocks, pkt, flags)"},
	{"segment header", tcpPackage, atStart("Endpoint.sendRaw"), "if e.ext != nil { seq, rcvWnd = e.ext.correctHeader(pkt, flags, seq, rcvWnd) }"},
	{"segment options", tcpPackage, afterCall("Endpoint.sendRaw", "e.makeOptions"), "options = e.ext.appendOptions(options, pkt, flags, seq)"},
	{"ECN", tcpPackage, atStart("Endpoint.sendTCP"), "if e.ext != nil && e.ext.ecn.Enabled { e.ext.addECN(&tf, pkt.Data().Size()) }"},
	{"packet out", tcpPackage, beforeCall("sendTCP", "r.WritePacket"), "unmarkBurst(pkt)"},
	{"packet of a burst out", tcpPackage, beforeCall("sendTCPBatch", "r.WritePacket"), "unmarkBurst(pkt)"},

	// Sending: package congestion takes the place of gVisor's loss recovery.
	{"no controller", tcpPackage, atStart("sender.initCongestionControl"), "if s.ep.ext != nil { return nil }"},
	{"stock controller", tcpPackage, atStart("sender.initCongestionControl"), "congestionControlName = stockAlgorithm(congestionControlName)"},
	{"stack's controller", tcpPackage, atStart("protocol.SetOption"), "if p.setAlgorithm(option) { return nil }"},
	{"list of controllers", tcpPackage, atStart("protocol.Option"), "defer p.listAlgorithms(option)"},
	{"no scoreboard", tcpPackage, forSpeed(either(beforeCall("initSender", "NewSACKScoreboard"), beforeCall("newSenderHelper", "NewSACKScoreboard"))), "NewSACKScoreboard := ep.ext.scoreboardMaker()"},
	{"send buffer", tcpPackage, atStart("Endpoint.computeTCPSendBufferSize"), "if e.ext != nil { return e.ext.sendBufferSize() }"},
	{"data written", tcpPackage, atStart("Endpoint.sendData"), "e.ext.joinSmallWrite(next)"},
	{"data to send", tcpPackage, atStart("sender.sendData"), "if s.ep.ext != nil { s.ep.ext.transmit(); return }"},
	{"packet too big", tcpPackage, atStart("sender.updateMaxPayloadSize"), "if s.ep.ext != nil && (count > 0 || s.ep.ext.isRestoring()) { s.ep.ext.onPacketTooBig(); return }"},
	{"timer", tcpPackage, atStart("sender.retransmitTimerExpired"), "if s.ep.ext != nil { return s.ep.ext.onTimer() }"},
	{"probe state", tcpPackage, atStart("Endpoint.completeStateLocked"), "defer e.ext.completeProbeState(s)"},
	{"unreachable", tcpPackage, afterCall("Endpoint.onICMPError", "e.lastErrorMu.Unlock"), "e.forgetSoftError()"},
	{"keep-alive", tcpPackage, afterCall("Endpoint.keepaliveTimerExpired", "e.keepalive.timer.checkExpiration"), "if e.ext.onKeepaliveTimer() { e.keepalive.Unlock(); return nil }"},

	// A burst counts as its segments.
	{"size of a burst", tcpPackage, atStart("Endpoint.sendTCP"), "burstSize := pkt.Data().Size()"},
	{"burst sent", tcpPackage, afterCall("Endpoint.sendTCP", "sendTCP"), "e.countBurst(r, &tf, &gso, burstSize)"},
	{"endpoint's resent bursts", tcpPackage, field("Endpoint"), "plainResends uint64"},

	// These only save time: each segment adds and subtracts several monotonic times.
	{"sum of times", netstackPackage, forSpeed(atStart("MonotonicTime.Add")), "if sum, ok := mt.plus(d); ok { return sum }"},
	{"difference of times", netstackPackage, forSpeed(atStart("MonotonicTime.Sub")), "if d, ok := mt.minus(u); ok { return d }"},

	// A new default router is a move.
	{"route added", stackPackage, atStart("Stack.addRouteLocked"), "defer s.onRoutesChangedLocked()"},
	{"routes removed", stackPackage, atStart("Stack.removeRoutesLocked"), "defer s.onRoutesChangedLocked()"},
	{"stack's routers", tcpPackage, field("protocol"), "routers routerWatch"},
	{"endpoint's routers", tcpPackage, field("Endpoint"), "routerChanges uint64"},
	{"first routers", tcpPackage, beforeCall("newEndpoint", "e.ops.InitHandler"), "e.routerChanges = protocol.routers.changes.Load()"},

	// The older gVisor panics if a stack closes between these two calls. Later ones read the dispatcher once.
	{
		"pipe's far end closed", pipePackage,
		onlyWith(beforeCall("Endpoint.deliverPackets", "e.linked.IsAttached"), beforeCall("Endpoint.deliverPackets", "d.DeliverNetworkPacket")),
		"if d == nil { newPkt.DecRef(); return }",
	},

	// Checkpoints: one more saved field, in code that gVisor ships generated.
	{"stack's saved field", tcpPackage, endOfList("protocol.StateFields"), `"ext",`},
	{"save stack", tcpPackage, afterCall("protocol.StateSave", "p.beforeSave"), "p.saveExtension(stateSinkObject)"},
	{"load stack", tcpPackage, atStart("protocol.StateLoad"), "p.loadExtension(stateSourceObject)"},
	{"endpoint's saved field", tcpPackage, endOfList("Endpoint.StateFields"), `"ext",`},
	{"save endpoint", tcpPackage, afterCall("Endpoint.StateSave", "e.beforeSave"), "e.saveExtension(stateSinkObject)"},
	{"load endpoint", tcpPackage, atStart("Endpoint.StateLoad"), "e.loadExtension(stateSourceObject)"},
	{"restored with the stack", tcpPackage, onlyWhen("protocol.Restore", atStart("protocol.Restore")), "defer p.restartConnections()"},
	{"restored into a new stack", tcpPackage, atStart("protocol.Resume"), "defer p.restartConnections()"},
}
