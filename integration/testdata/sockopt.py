"""Checks of the socket options. Each class names the settings that it needs."""

import contextlib
import ctypes
import errno
import fcntl
import socket
import struct
import unittest
from collections.abc import Iterator

from sockets import connect, listen, put, state
from user_timeout import TCP_UTO_ADVERTISED, TCP_UTO_CHANGEABLE, TCP_UTO_EFFECTIVE, TCP_UTO_REMOTE

CLONE_NEWNET = 0x40000000
INT_MAX = 2**31 - 1
SIOCGIFFLAGS, SIOCSIFFLAGS, IFF_UP = 0x8913, 0x8914, 1
IFREQ = struct.Struct("16sH22x")


def bring_loopback_up() -> None:
    """In a new namespace it starts down on the newer gVisor, as on Linux."""
    with socket.socket() as sock:
        name, flags = IFREQ.unpack(fcntl.ioctl(sock, SIOCGIFFLAGS, IFREQ.pack(b"lo", 0)))
        if not flags & IFF_UP:
            fcntl.ioctl(sock, SIOCSIFFLAGS, IFREQ.pack(name, flags | IFF_UP))


class Case(unittest.TestCase):
    @contextlib.contextmanager
    def fails(self, code: int) -> Iterator[None]:
        with self.assertRaises(OSError) as caught:
            yield
        self.assertEqual(caught.exception.errno, code)


class Enabled(Case):
    """uto=10m,uto-max=2h"""

    def test_a_change_reaches_the_peer_and_no_other_socket(self) -> None:
        listener = listen()
        client, server = connect(listener)
        self.assertEqual(state(server), [600, 1, 600, 600])
        put(client, TCP_UTO_ADVERTISED, 3600)
        client.send(b"x")
        server.recv(1)
        self.assertEqual(state(server), [600, 1, 3600, 3600])
        self.assertEqual(state(connect(listener)[1]), [600, 1, 600, 600])

    def test_a_listener_passes_its_options_on(self) -> None:
        listener = listen()
        put(listener, TCP_UTO_ADVERTISED, 200)
        put(listener, TCP_UTO_CHANGEABLE, 0)
        self.assertEqual(state(connect(listener)[1]), [200, 0, 600, 200])

    def test_zero_turns_the_option_off(self) -> None:
        listener = listen()
        put(listener, TCP_UTO_ADVERTISED, 0)
        client, server = connect(listener)
        self.assertEqual((state(client), state(server)), ([600, 1, 0, 600], [0, 1, 0, 0]))

    def test_the_user_timeout_and_changeable_exclude_each_other(self) -> None:
        client, _server = connect(listen())
        put(client, socket.TCP_USER_TIMEOUT, 30_000)
        self.assertEqual(state(client), [600, 0, 600, 30])
        put(client, TCP_UTO_CHANGEABLE, 1)
        self.assertEqual(state(client), [600, 1, 600, 600])
        self.assertEqual(client.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT), 0)

    def test_neither_value_passes_the_limit(self) -> None:
        client, _server = connect(listen())
        put(client, TCP_UTO_ADVERTISED, INT_MAX)
        self.assertEqual(state(client), [7200, 1, 600, 7200])
        put(client, socket.TCP_USER_TIMEOUT, INT_MAX)
        self.assertEqual(state(client), [7200, 0, 600, 7200])

    def test_bad_values_change_nothing(self) -> None:
        sock = socket.socket()
        for option, value, code in (
            (TCP_UTO_ADVERTISED, -1, errno.EINVAL),
            (TCP_UTO_CHANGEABLE, 2, errno.EINVAL),
            (TCP_UTO_REMOTE, 1, errno.ENOPROTOOPT),
            (TCP_UTO_EFFECTIVE, 1, errno.ENOPROTOOPT),
        ):
            with self.fails(code):
                put(sock, option, value)
        with self.fails(errno.EINVAL):
            sock.setsockopt(socket.IPPROTO_TCP, TCP_UTO_ADVERTISED, b"\1")
        with self.fails(errno.EINVAL):
            sock.getsockopt(socket.IPPROTO_TCP, TCP_UTO_ADVERTISED, 1)
        self.assertEqual(state(sock), [600, 1, 0, 600])

    def test_a_new_namespace_has_the_settings(self) -> None:
        self.assertEqual(ctypes.CDLL(None).unshare(CLONE_NEWNET), 0)
        bring_loopback_up()
        self.assertEqual(state(connect(listen())[1]), [600, 1, 600, 600])


class Default(Case):
    """No settings."""

    def test_a_program_turns_the_option_on(self) -> None:
        sock = socket.socket()
        self.assertEqual(state(sock), [0, 1, 0, 0])
        put(sock, TCP_UTO_ADVERTISED, 3600)
        self.assertEqual(state(sock), [3600, 1, 0, 3600])

    def test_bbr_is_the_default(self) -> None:
        name = socket.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, 16)
        self.assertEqual(name.rstrip(b"\0"), b"bbr")


class Plain(Case):
    """plain"""

    def test_the_options_do_not_exist(self) -> None:
        with self.fails(errno.ENOPROTOOPT):
            put(socket.socket(), TCP_UTO_ADVERTISED, 3600)
        with self.fails(errno.ENOPROTOOPT):
            state(socket.socket())


class Brief(Case):
    """uto-max=1s"""

    def test_the_limit_ends_a_long_user_timeout(self) -> None:
        client, _never_reads = connect(listen())
        put(client, socket.TCP_USER_TIMEOUT, INT_MAX)
        client.settimeout(20)  # which raises an error without a number
        with self.fails(errno.ETIMEDOUT):
            for _ in range(100):
                client.sendall(bytes(1 << 20))


if __name__ == "__main__":
    unittest.main(warnings="ignore")
