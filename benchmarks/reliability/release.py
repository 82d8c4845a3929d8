"""The source of an earlier release, from git's history. It runs on the libraries installed now."""

import os
import subprocess
from pathlib import Path

from aimd_shared.errors import AimdError

RELEASE = "941691b"
_PACKAGES = ("shared", "dispatcher", "worker", "loadgen", "lab")
_HERE = Path(__file__).parent


def is_in_history() -> bool:
    try:
        return (
            subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=_HERE, capture_output=True).returncode == 0
        )
    except FileNotFoundError:
        return False


def unpack_release(folder: Path) -> dict[str, str]:
    """Returns the environment in which `python -m aimd_lab` is that release."""
    if not is_in_history():
        raise AimdError(
            f"git has no commit {RELEASE} here; fetch the whole history, or give --without upgrade"
        )
    command = ["git", "archive", RELEASE, *_PACKAGES]
    archive = subprocess.run(command, cwd=_HERE.parents[1], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {"PYTHONPATH": os.pathsep.join([*(str(folder / name) for name in _PACKAGES), str(_HERE)])}
