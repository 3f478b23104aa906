package fork

const (
	hostFilesPackage = "pkg/sentry/fsimpl/host"
	ptyPackage       = "pkg/sentry/fsimpl/devpts"
)

// The newer gVisor has mended both of these.
const (
	hasNamelessTerminal = "!" + hostFilesPackage + ":TTYNode"
	hasPartialPTYs      = "!lineDiscipline.replicaHungUp"
)

// programEdits mend what ordinary programs need, and gVisor does otherwise than Linux.
var programEdits = []edit{
	{"broken pipe", syscallPackage, atStart("HandleIOError"), "raiseSIGPIPE(ctx, partialResult, ioerr, op)"},
	{"poll after the end", socketPackage, atStart("sock.Readiness"), "mask &^= s.falseEvents()"},
	{"link to a socket", filesPackage, beforeCall("filesystem.LinkAt", "d.inode.isSynthetic"), "if d.inode.isSynthetic() { return d.linkSynthetic(), nil }"},
	// Otherwise a program with a file capability cannot be started. The launcher sets this on the other mounts.
	{"nosuid on /tmp", bootPackage, atStart("containerMounter.configureOverlay"), "if conf.UTOConfine { lowerOpts.Flags.NoSUID = true }"},

	// A checkpoint cannot hold this mount, so only "uto-stack run" has it.
	{
		"terminal's node", bootPackage, onlyWhen(hasNamelessTerminal, afterCall("Loader.createContainerProcess", "setupContainerVFS")),
		"if ttyFile != nil && info.conf.UTOConfine { if err := ttyFile.MountAsConsole(ctx, info.procArgs.MountNamespace); err != nil { return nil, nil, err } }",
	},
	{
		"terminal's name", hostFilesPackage, onlyWhen(hasNamelessTerminal, beforeCall("filesystem.PrependPath", "b.PrependComponent")),
		"if inode == console { b.PrependComponent(consolePath); return vfs.PrependPathSyntheticError{} }",
	},
	// Otherwise the terminal is no device after the chmod of screen or mesg.
	{"terminal's mode", hostFilesPackage, afterCall("inode.SetStat", "vfs.CheckSetStat"), "s.Mode |= uint16(hostStat.Mode & linux.S_IFMT)"},
	{
		"tcflush and tcdrain", hostFilesPackage, atStart("TTYFileDescription.Ioctl"),
		"if request := args[1].Uint(); request == linux.TCFLSH || request == linux.TCSBRK { return 0, t.flushOrDrain(args) }",
	},
	{
		"termios2", syscallPackage, onlyWhen("!pkg/abi/linux:TCGETS2", beforeCall("Ioctl", "file.Ioctl")),
		"if olderRequests[args[1].Uint()] != 0 { return 0, nil, ioctlTermios2(t, file, sysno, args) }",
	},

	{
		"Ctrl-C typed", ptyPackage, onlyWhen(hasPartialPTYs, beforeCall("inputQueueTransformer.transform", "l.peek")),
		"if l.takeSignalCharacter(q, buf[0]) { buf, ret = buf[1:], ret+1; continue }",
	},
	{"poll after Ctrl-D", ptyPackage, beforeCall("queue.readReadiness", "len"), "if q.readable { return waiter.ReadableEvents }"},
	{"window resized", ptyPackage, onlyWhen(hasPartialPTYs, atStart("lineDiscipline.setWindowSize")), "defer l.signalIfResized(l.currentSize())"},
	{"master closed", ptyPackage, onlyWhen(hasPartialPTYs, atStart("rootInode.masterClose")), "defer t.hangUp()"},
	{"no replica yet", ptyPackage, onlyWhen(hasPartialPTYs, field("lineDiscipline")), "awaitsReplica bool"},
	{"master opened", ptyPackage, onlyWhen(hasPartialPTYs, afterCall("rootInode.allocateTerminal", "newLineDiscipline")), "t.ld.awaitReplica()"},
	{"replica opened", ptyPackage, onlyWhen(hasPartialPTYs, afterCall("lineDiscipline.replicaOpen", "l.termiosMu.Lock")), "l.onReplicaOpen()"},
	{
		"replica's tcflush and tcdrain", ptyPackage, onlyWhen(hasPartialPTYs, atStart("replicaFileDescription.Ioctl")),
		"if request := args[1].Uint(); request == linux.TCFLSH || request == linux.TCSBRK { rfd.inode.t.ld.flushOrDrain(args); return 0, nil }",
	},
}
