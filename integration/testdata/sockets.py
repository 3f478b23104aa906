"""What the programs that run in a sandbox share."""

import socket

from user_timeout import TCP_UTO_ADVERTISED, TCP_UTO_CHANGEABLE, TCP_UTO_EFFECTIVE, TCP_UTO_REMOTE


def put(sock: socket.socket, option: int, value: int) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, option, value)


def state(sock: socket.socket) -> list[int]:
    """Return the advertised value, CHANGEABLE, the peer's value and that in force."""
    options = (TCP_UTO_ADVERTISED, TCP_UTO_CHANGEABLE, TCP_UTO_REMOTE, TCP_UTO_EFFECTIVE)
    return [sock.getsockopt(socket.IPPROTO_TCP, option) for option in options]


def listen() -> socket.socket:
    return socket.create_server(("127.0.0.1", 0))


def connect(listener: socket.socket) -> tuple[socket.socket, socket.socket]:
    """Return the client's end of a new connection, and the server's."""
    return socket.create_connection(listener.getsockname()), listener.accept()[0]
