set -eo pipefail
/usr/bin/python3 -u - <<'END'
import fcntl, os, pty, select, signal, struct, termios, tty

master = os.open("/dev/ptmx", os.O_RDWR)
print("before any replica:", select.select([master], [], [], 0)[0])

master, replica = pty.openpty()
os.write(master, b"\x04")
print("Ctrl-D is seen:", select.select([replica], [], [], 10)[0] != [])

ready, announce = os.pipe()
pid, master = pty.fork()
if pid == 0:
    signals = {signal.SIGWINCH, signal.SIGINT, signal.SIGHUP}
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    cooked = termios.tcgetattr(0)
    termios.tcdrain(0); termios.tcflush(0, termios.TCIFLUSH)
    tty.setraw(0)
    os.write(announce, b"raw")
    typed = b"".join(os.read(0, 1) for _ in range(3))
    termios.tcsetattr(0, termios.TCSANOW, cooked)
    os.write(announce, typed + repr(signal.sigpending()).encode())
    for _ in signals:
        os.write(announce, signal.sigwait(signals).name.encode())
    os._exit(0)

for act in (
    lambda: None,
    lambda: os.write(master, b"\x03\x1a\x1c"),
    lambda: os.write(master, b"\x03"),
    lambda: fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("4H", 40, 120, 0, 0)),
    lambda: os.close(master),
):
    act()
    print(select.select([ready], [], [], 10)[0] and os.read(ready, 99))
os.wait()
END
exit 42
