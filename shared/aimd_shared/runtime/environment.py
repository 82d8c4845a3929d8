"""Which `AIMD_*` variables a child process sees."""

import json
import os

from aimd_shared.runtime.events import PIPE_VARIABLE

SECRETS = frozenset({"AIMD_REDIS", "AIMD_TOKEN", "AIMD_UPSTREAM"})
_SET_ASIDE = "AIMD_SET_ASIDE"


def for_user_code() -> dict[str, str]:
    """The environment for a handler's process, without our secrets."""
    return {key: value for key, value in os.environ.items() if key not in {*SECRETS, PIPE_VARIABLE}}


def for_service() -> dict[str, str]:
    """The environment for a service that this command starts.

    All `AIMD_*` variables are packed into one, or the service would read those meant for this command as its
    own flags. `unpack` restores them.
    """
    variables = for_user_code()
    packed = {key: variables.pop(key) for key in list(variables) if key.startswith("AIMD_")}
    return variables | {_SET_ASIDE: json.dumps(packed)}


def unpack() -> None:
    """Restore the packed variables for handlers and policies. Call it once the service has read its flags."""
    os.environ.update(json.loads(os.environ.pop(_SET_ASIDE, "{}")) | dict(os.environ))
