"""Reports what a suspend did to the clocks. SIGUSR2 starts the measurement again, and SIGUSR1 ends it."""
import mmap
import signal
import sys
import time

signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1, signal.SIGUSR2})
latest, went_back = 0.0, False


def lag():
    """How far the monotonic clock is behind the date."""
    global latest, went_back
    while True:
        first, date, last = time.monotonic(), time.time(), time.monotonic()
        went_back |= first < latest - 0.01 or last < first - 0.01
        latest = last
        if last - first < 0.01:
            return date - last


def await_signal():
    while sys.argv[1] == "running" and not signal.sigpending():
        lag()
    return signal.sigwait({signal.SIGUSR1, signal.SIGUSR2})


while True:
    time.sleep(2)  # gVisor calibrates the TSC meanwhile
    before = lag()
    print("ready", flush=True)
    if await_signal() == signal.SIGUSR1:
        break
lags = []
for _ in range(30):
    mmap.mmap(-1, 4096).write(b"a new page needs the sandbox's stub")
    lags.append(lag())
    time.sleep(0.1)
steady = max(lags) - min(lags) < 0.25 and not went_back
print(f"left out {round(lags[-1] - before)} s,", "steady" if steady else lags)
