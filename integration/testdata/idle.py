"""Holds as many idle connections over loopback as its argument says, until SIGUSR1.

Its last act makes an event: one socket gets a user timeout of 77 s.
"""

import os
import signal
import socket
import sys

from sockets import connect, listen, put


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    listener = listen()
    pairs = [connect(listener) for _ in range(int(sys.argv[1]))]
    print("ready", flush=True)
    signal.sigwait([signal.SIGUSR1])
    put(pairs[0][0], socket.TCP_USER_TIMEOUT, 77_000)
    os._exit(0)


main()
