"""Sends over loopback until SIGUSR1, then reports on the data and the sockets.

On SIGUSR2 it takes loopback's address away, so that what it then
sends is lost. A restore brings the address back.
"""

import hashlib
import json
import random
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from sockets import connect, listen, put, state
from user_timeout import TCP_UTO_ADVERTISED, TCP_UTO_CHANGEABLE

BLOCK = 100_003
# With few blocks under way the window never shuts, so a cut finds data in flight.
credit = threading.Semaphore(3)


def send(sock: socket.socket, stop: threading.Event) -> str:
    digest, source = hashlib.sha256(), random.Random(1)
    while not stop.wait(0.002):
        credit.acquire()
        block = source.randbytes(BLOCK)
        digest.update(block)
        sock.sendall(block)
    sock.shutdown(socket.SHUT_WR)
    return digest.hexdigest()


def receive(sock: socket.socket) -> str:
    digest, stream = hashlib.sha256(), sock.makefile("rb")
    while block := stream.read(BLOCK):
        digest.update(block)
        credit.release()
    return digest.hexdigest()


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGUSR2])
    listener, idle, stop = listen(), socket.socket(), threading.Event()
    put(listener, TCP_UTO_ADVERTISED, 1800)
    put(idle, TCP_UTO_CHANGEABLE, 0)
    client, server = connect(listener)
    with ThreadPoolExecutor() as pool:
        sent, received = pool.submit(send, client, stop), pool.submit(receive, server)
        print("sending", flush=True)
        while signal.sigwait([signal.SIGUSR1, signal.SIGUSR2]) == signal.SIGUSR2:
            subprocess.run(["ip", "address", "del", "127.0.0.1/8", "dev", "lo"], check=True)
        stop.set()
    limited = socket.socket()
    put(limited, socket.TCP_USER_TIMEOUT, 2**31 - 1)
    print(json.dumps({
        "intact": sent.result() == received.result(),
        "idle": state(idle),
        "accepted": state(connect(listener)[1]),
        "limited": state(limited),
    }))


main()
