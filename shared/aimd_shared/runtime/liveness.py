"""Checks that another service's process is alive, by opening a connection to its port and sending nothing."""

import asyncio
import contextlib
import ipaddress
import socket

_LOOKUP_S = 1.0
_CONNECT_S = 0.15


async def address_of(listener: socket.socket) -> str:
    """The text that `is_listening` takes: the IP address, the port and this host's name. Empty if unknown."""
    ip, port = listener.getsockname()[:2]
    if ipaddress.ip_address(ip).is_unspecified:
        try:
            async with asyncio.timeout(_LOOKUP_S):
                loop = asyncio.get_running_loop()
                ip = (await loop.getaddrinfo(socket.gethostname(), port, family=listener.family))[0][4][0]
        except (OSError, UnicodeError):
            return ""
    return f"{ip} {port} {socket.gethostname()}"


async def is_listening(address: str) -> bool:
    """False too if we cannot tell, as for a port that is open only on another host's loopback."""
    with contextlib.suppress(ValueError, OverflowError, OSError):
        ip, port, host = address.split(" ", 2)
        if ipaddress.ip_address(ip).is_loopback and host != socket.gethostname():
            return False
        async with asyncio.timeout(_CONNECT_S):
            _, writer = await asyncio.open_connection(ip, int(port))
        writer.close()
        return True
    return False
