"""Decides whether an HTTP request goes through the proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY."""

import contextlib
import ipaddress
import logging
import socket
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from aimd_shared.runtime.urls import check_http_url

_LOCAL_DOMAINS = (".localhost", ".localdomain", ".local", ".svc", ".docker.internal")

log = logging.getLogger(__name__)


def proxy_for(url: str) -> str | None:
    """The proxy to use. None for a local address, which a proxy could not reach, and whose token it would
    see.
    """
    parts, proxies = urlsplit(url), getproxies()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    host = (parts.hostname or "").rstrip(".")
    if not proxy or _is_local(host) or _is_exempt(host, parts.port, proxies.get("no", "")):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def http_proxy_for(url: str) -> str | None:
    """`proxy_for`, for aiohttp, which does not support SOCKS."""
    proxy = proxy_for(url)
    if proxy and proxy.lower().startswith("socks"):
        log.warning("a SOCKS proxy cannot be used here; connecting to %s directly", urlsplit(url).hostname)
        return None
    if proxy:
        check_http_url("the proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY", proxy)
    return proxy


def is_this_machine(host: str) -> bool:
    """By the name or address alone: it looks nothing up."""
    try:
        family, kind, _, _, address = socket.getaddrinfo(
            host, 0, type=socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST
        )[0]
    except (OSError, UnicodeError):
        return host in ("localhost", socket.gethostname().lower()) or host.endswith(".localhost")
    # Only this machine's own addresses can be bound.
    with contextlib.suppress(OSError), socket.socket(family, kind) as probe:
        probe.bind(address)
        return True
    return ipaddress.ip_address(address[0]).is_loopback


def _is_local(host: str) -> bool:
    # A name with no dot is a service of Compose, Swarm or Kubernetes.
    is_service = "." not in host and ":" not in host
    return is_service or host.endswith(_LOCAL_DOMAINS) or is_this_machine(host)


def _is_exempt(host: str, port: int | None, no_proxy: str) -> bool:
    # urllib does not understand a network (10.0.0.0/8) in NO_PROXY, nor a * among other entries.
    for entry in map(str.strip, no_proxy.split(",")):
        with contextlib.suppress(ValueError):
            if entry == "*" or ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False):
                return True
    return bool(proxy_bypass(f"{host}:{port}" if port else host))
