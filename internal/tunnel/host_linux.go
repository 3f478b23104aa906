package tunnel

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/watch"
)

func realHost() host { return host{resolve: resolve, watch: watch.Run, notify: notify, asleep: asleep} }

// timerSlack is how late Linux may end the process's sleeps. Whenever any goroutine runs, Go's monitor thread sleeps for
// 20 µs at a time, and so wakes up to 30 times for one keepalive. Go's own timers are only good to a millisecond anyway.
const timerSlack = 500 * time.Microsecond

// spareBattery does nothing in a program with cgo.
func spareBattery() {
	_, _, _ = syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(timerSlack), 0)
}

// asleep compares CLOCK_BOOTTIME, which runs on during a sleep, with Go's monotonic clock, which
// does not. Both run while the process is held up, and neither follows a step of the date.
func asleep() time.Duration {
	var boot unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot) // Every kernel that Go runs on has it.
	return time.Duration(boot.Nano()) - time.Since(processStart)
}

func notify(ctx context.Context, changed func()) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	for what, open := range map[string]func() (int, error){"routes": openRouteChanges, "clock": openClockChanges} {
		go func() { cancel(fmt.Errorf("follow the host's %s: %w", what, onEachRead(ctx, open, changed))) }()
	}
	// The kernel has no notice for a process whose own clock stood still while it was stopped.
	continued := make(chan os.Signal, 1)
	signal.Notify(continued, unix.SIGCONT)
	defer signal.Stop(continued)
	for {
		select {
		case <-continued:
			changed()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// onEachRead also calls changed at first, for what happened before the descriptor was open.
func onEachRead(ctx context.Context, open func() (int, error), changed func()) error {
	fd, err := open()
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), "notifications")
	defer func() { _ = file.Close() }()
	defer context.AfterFunc(ctx, func() { _ = file.Close() })()
	var ignored [8]byte
	// ENOBUFS stands for notifications that were dropped.
	for err == nil || errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ECANCELED) {
		changed()
		_, err = file.Read(ignored[:])
	}
	return err
}

// openRouteChanges subscribes to all that the choice of a route depends on (rtnetlink(7)).
func openRouteChanges() (int, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return 0, err
	}
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range []uint32{
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE,
	} {
		address.Groups |= 1 << (group - 1)
	}
	if err := unix.Bind(fd, address); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// openClockChanges returns a timer whose read fails with ECANCELED each time that the date moves
// against the monotonic clock, as it does at a wake (timerfd_create(2)). Its expiry does not matter.
func openClockChanges() (int, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return 0, err
	}
	late := unix.ItimerSpec{Value: unix.Timespec{Sec: math.MaxInt32}}
	if err := unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, &late, nil); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}
