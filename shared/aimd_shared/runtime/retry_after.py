"""Reads the Retry-After header, with which a busy server says when to come back."""

import re
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime


def retry_after_s(headers: Mapping[str, str]) -> float | None:
    """The seconds to wait, or None if the header is missing or unreadable. It may hold seconds or a date."""
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", value):
        return float(value)
    if (moment := _unix_time(value)) is None:
        return None
    # The date is by the server's clock, which may differ from ours.
    return max(moment - (_unix_time(headers.get("Date", "")) or time.time()), 0.0)


def _unix_time(http_date: str) -> float | None:
    try:
        moment = parsedate_to_datetime(http_date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
