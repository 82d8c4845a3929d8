"""Types a page's commands into bash, as its reader would in a clone that has been installed."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

from aimd_lab.drivers.local.embedded_store import free_port
from tests.harness import ROOT, answers, eventually

PROGRAMS = {"aimd", "cat", "cp", "curl", "diff", "echo", "gunicorn", "make", "pip", "python", "source"}
"""Any other, such as docker or kubectl, could reach beyond the test's own folder and processes."""
ACTIVATE = "source .venv/bin/activate"
DISPATCHER, SERVICE = "127.0.0.1:8000", "127.0.0.1:8080"


def programs_in(command):
    words = [";", *shlex.shlex(command, posix=True, punctuation_chars=True)]
    return {word for before, word in pairwise(words) if before in (";", "&", "&&", "|", "||", "(")}


class Terminal(contextlib.ExitStack):
    """The pages' two addresses are replaced with free ports, and a command that names another is refused."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in (DISPATCHER, SERVICE)}
        self.activated = False
        # `aimd` must be found only once the page has said to activate the environment.
        path = [each for each in os.get_exec_path() if Path(each) != Path(sys.prefix, "bin")]
        self.env = os.environ | {
            "PATH": os.pathsep.join(path),
            "AIMD_URL": f"http://{self.addresses[DISPATCHER]}",
            "PIP_NO_INDEX": "1",
        }
        shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("runs"))
        shutil.copy(ROOT / "Makefile", folder)
        (folder / ".venv").symlink_to(sys.prefix)

    def type(self, command):
        """Returns what it printed. A server is left running, and the reader opens another terminal."""
        assert programs_in(command) <= PROGRAMS, f"nothing runs `{command}`: name its test in elsewhere.py"
        for address in re.findall(r"https?://([^/\s'\"]+)", command):
            assert address in self.addresses, f"`{command}` needs {address}: name its test in elsewhere.py"
        for written, free in self.addresses.items():
            command = command.replace(written, free)
        if command.startswith("gunicorn"):
            return self._serve(command, self.addresses[SERVICE], "/")
        if command.startswith("aimd up"):
            address = self.addresses[DISPATCHER]
            return self._serve(f"{command} --port {address.partition(':')[2]}", address, "/readyz", "Ready")
        # The tests' own environment is already installed, and must not be changed under them.
        command = re.sub(r"^make ", "make --old-file=.venv/.runtime ", command)
        with self._start(command, subprocess.PIPE) as process:
            output, _ = process.communicate()
        assert process.returncode == 0, f"`{command}` exited with {process.returncode}:\n{output}"
        self.activated |= ACTIVATE in command
        return output

    def _serve(self, command, address, path, ready=""):
        log = self.folder / f"{address}.log"
        process = self.enter_context(self._start(f"exec {command}", self.enter_context(log.open("w"))))
        self.callback(process.terminate)

        def is_up():
            assert process.poll() is None, f"`{command}` ended:\n{log.read_text()}"
            return ready in log.read_text() and answers(f"http://{address}{path}")

        eventually(is_up)
        self.activated = False
        return log.read_text()

    def _start(self, command, output):
        script = f"{ACTIVATE}\n{command}" if self.activated else command
        return subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", script],
            cwd=self.folder,
            env=self.env,
            stdout=output,
            stderr=subprocess.STDOUT,
            text=True,
        )
