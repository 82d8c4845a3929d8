"""The readers that need a large library. Services start without them, and their image leaves them out."""

from collections.abc import Iterator
from contextlib import contextmanager

from aimd_shared.errors import SettingError


@contextmanager
def needing_library(what: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise SettingError(
            f"reading {what} needs the {error.name} package, which is not installed here; "
            "install it, or export the file as CSV"
        ) from None
