package fork

const (
	clockPackage   = "pkg/sentry/time"
	kernelPackage  = "pkg/sentry/kernel"
	systrapPackage = "pkg/sentry/platform/systrap"
)

// The newer gVisor has its own cure for each of these.
const (
	diesOfInterrupts = "!syscallThread.notifySeccompThread"
	pollsWhileIdle   = "!fastPathState.park"
)

// suspendEdits let a sandbox live on a laptop: it comes through a suspend, and sleeps while idle.
var suspendEdits = []edit{
	// A suspend interrupts the stub that waits for the sentry's order. Linux then withdraws
	// the stub's notification, and sends another: see seccomp_unotify(2).
	{
		"order to an interrupted stub", systrapPackage, onlyWhen(diesOfInterrupts, afterCall("syscallThread.kickSeccompNotify", "hostsyscall.RawSyscallErrno")),
		"if errno == unix.ENOENT && t.waitForSeccompNotify() == nil { return t.kickSeccompNotify() }",
	},
	{
		"notification withdrawn", systrapPackage, onlyWhen(diesOfInterrupts, afterCall("syscallThread.waitForSeccompNotify", "hostsyscall.RawSyscallErrno")),
		"if errno == unix.ENOENT { errno = unix.EINTR }",
	},

	{"clocks' last check", clockPackage, field("CalibratedClocks"), "checked lastCheck"},
	{"kernel started", kernelPackage, atStart("Kernel.Start"), "k.watchForSuspends()"},
	{"time read", kernelPackage, atStart("Timekeeper.GetTime"), "noticeSuspend()"},
	{"task woken", kernelPackage, atStart("Kernel.incRunningTasks"), "noticeSuspend()"},
	{"vDSO's page written", kernelPackage, atStart("VDSOParamPage.Write"), "defer lockClocks()()"},
	{"netstack's time", kernelPackage, afterCall("Timekeeper.NowMonotonic", "t.GetTime"), "nsec -= countedSuspends()"},

	{"task runs", systrapPackage, onlyWhen(pollsWhileIdle, atStart("contextQueue.add")), "noteActivity()"},
	{"fast path judged", systrapPackage, onlyWhen(pollsWhileIdle, beforeCall("controlFastPath", "time.Sleep")), "<-activity"},
}
