"""Which `AIMD_*` variables a child process sees."""

import json
import os

from aimd_shared.runtime.events import PIPE_VARIABLE

SECRETS = frozenset({"AIMD_REDIS", "AIMD_TOKEN", "AIMD_UPSTREAM"})
_SET_ASIDE = "AIMD_SET_ASIDE"


def for_user_code() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if key not in {*SECRETS, PIPE_VARIABLE}}


def for_service() -> dict[str, str]:
    """All are packed, so that a setting meant for this command cannot become a service's flag."""
    variables = for_user_code()
    packed = {key: variables.pop(key) for key in list(variables) if key.startswith("AIMD_")}
    return variables | {_SET_ASIDE: json.dumps(packed)}


def unpack() -> None:
    """Once a service has read its flags, its handler and policies get the variables back."""
    os.environ.update(json.loads(os.environ.pop(_SET_ASIDE, "{}")) | dict(os.environ))
