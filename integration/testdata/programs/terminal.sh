set -eo pipefail
[ "$(tty)" -ef /dev/stdin ]
echo 'by its name' >"$(tty)"
stty -echo; stty -a | grep -o -- '-echo '; stty echo
script -qec 'test -t 0; stty size' /dev/null </dev/null
/usr/bin/python3 -c '
import fcntl, os, struct, termios
termios.tcdrain(1); termios.tcflush(0, termios.TCIFLUSH)
TCGETS2, TCSETSW2 = 0x802c542a, 0x402c542c
for fd in 0, os.openpty()[1]:
    attributes = fcntl.ioctl(fd, TCGETS2, bytes(44))
    fcntl.ioctl(fd, TCSETSW2, attributes)
    print(struct.unpack("II", attributes[36:]))'
exit 42
