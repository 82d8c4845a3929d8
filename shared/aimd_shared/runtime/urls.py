"""Checks on the addresses and tokens that an operator gives."""

import re
from urllib.parse import urlsplit

from aimd_shared.errors import SettingError

MAX_CONNECTION_AGE_S = 15.0
"""Older connections are not reused, so that a client follows a server whose name moves to another address."""


def check_http_url(name: str, url: str) -> str:
    """Refuse what is not an HTTP URL. Returns it without credentials or query, safe to print."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise SettingError(f"{name} must be an address such as http://127.0.0.1:8000")
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def bearer(token: str | None) -> dict[str, str]:
    """The header that carries the token, if there is one."""
    if not token:
        return {}
    if not re.fullmatch(r"[!-~]+", token.strip()):
        raise SettingError("token must be printable ASCII with no spaces")
    return {"Authorization": f"Bearer {token.strip()}"}
