"""The functions that depth.py's workers run."""

import time


def take_10_ms(_payload: object) -> None:
    time.sleep(0.01)


async def inflate(payload: int | str) -> str:
    """Text of the given length, or the text itself."""
    return "x" * payload if isinstance(payload, int) else payload
