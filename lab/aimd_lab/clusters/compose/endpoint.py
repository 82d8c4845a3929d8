"""Where the `docker` command would find its engine."""

import json
import os
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from docker.tls import TLSConfig
from docker.utils import kwargs_from_env

from aimd_shared.errors import SettingError


def client_settings() -> dict[str, Any]:
    """Arguments for the SDK's client."""
    settings = _address_and_tls()
    if settings.get("base_url", "").startswith("ssh://"):
        if find_spec("paramiko") is None:
            raise SettingError("a Docker Engine over ssh:// needs `pip install 'docker[ssh]'`")
        if not shutil.which("ssh"):
            raise SettingError("a Docker Engine over ssh:// needs the `ssh` command")
        # As the `docker` command does, so that the user's keys, agent and ssh_config apply.
        return {"base_url": settings["base_url"], "use_ssh_client": True}
    return settings


def _address_and_tls() -> dict[str, Any]:
    context = _current_context()
    if context is None or context["Name"] == "default":
        return dict(kwargs_from_env())
    endpoint = context["Endpoints"]["docker"]
    folder = Path(context["Storage"]["TLSPath"], "docker")
    found = {path.stem: str(path) for path in folder.glob("*.pem")}
    tls = found and TLSConfig(
        client_cert=(found["cert"], found["key"]) if {"cert", "key"} <= found.keys() else None,
        ca_cert=found.get("ca"),
        verify=not endpoint.get("SkipTLSVerify"),
    )
    return {"base_url": endpoint["Host"], "tls": tls or False}


def _current_context() -> Any:
    """Asks the `docker` command, since the SDK finds a context only if there is also a config.json."""
    if os.environ.get("DOCKER_HOST"):
        return None
    if not shutil.which("docker"):
        if os.environ.get("DOCKER_CONTEXT", "") not in ("", "default"):
            raise SettingError("DOCKER_CONTEXT needs the `docker` command; install it, or set DOCKER_HOST")
        return None
    asked = subprocess.run(["docker", "context", "inspect"], capture_output=True, text=True)
    if asked.returncode:
        raise SettingError(f"cannot read Docker's context: {' '.join(asked.stderr.split())}")
    return json.loads(asked.stdout)[0]
