"""Ask the peer to wait two hours through an outage, and show what it does.

Run it in the sandbox:  uto-stack run --uto 5m -- python3 user_timeout.py
"""

import errno
import socket
import sys

# The numbers of include/uto_stack.h.
TCP_UTO_ADVERTISED = 54820
TCP_UTO_CHANGEABLE = 54821
TCP_UTO_REMOTE = 54822
TCP_UTO_EFFECTIVE = 54823


def describe(name: str, sock: socket.socket) -> None:
    """Print the three timeouts of a connection."""
    advertised, remote, effective = (
        sock.getsockopt(socket.IPPROTO_TCP, option)
        for option in (TCP_UTO_ADVERTISED, TCP_UTO_REMOTE, TCP_UTO_EFFECTIVE)
    )
    print(f"{name}: asks for {advertised} s, is asked for {remote} s, waits {effective} s")


def main() -> None:
    """Connect to a listener of our own, which takes the sandbox's settings."""
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as client:
        try:
            client.setsockopt(socket.IPPROTO_TCP, TCP_UTO_ADVERTISED, 2 * 60 * 60)
        except OSError as error:
            if error.errno != errno.ENOPROTOOPT:
                raise
            sys.exit("this TCP has no User Timeout Option: start the program with `uto-stack run`, without --stock")
        client.connect(listener.getsockname())
        with listener.accept()[0] as server:
            describe("client", client)
            describe("server", server)


if __name__ == "__main__":
    main()
