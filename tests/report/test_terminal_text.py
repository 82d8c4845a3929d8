"""Text from a file reaches a terminal as text, whichever command prints it."""

import json
import os
import pty
import re
import subprocess
import sys

import pytest

from aimd_lab import api

TITLE = "\x1b]0;planted\x07"
"""Sets the window's title. None of our own output has such a code."""
QUOTED = json.dumps(f"x{TITLE}\x9b2J\u202e")
WORKERS = "workers = [{alpha = 10, beta = 0.5, max_rate = 40}]\n"
FILES = {
    "hpa.yaml": f"apiVersion: v1\nkind: {QUOTED}\nmetadata: {{name: {QUOTED}}}\n",
    "manifest.toml": f'load = {{rate = 5}}\nscaling = {{manifest = "hpa.yaml"}}\n{WORKERS}',
    "module.toml": f'allocation = {QUOTED[:-1]}:Own"\nload = {{rate = 5}}\n{WORKERS}',
    "named.csv": f"time,{TITLE}\n0,5\n1,7\n2,oops{TITLE}\n3,4\n",
    f"{TITLE}.toml": f"duration = 2\nload = {{rate = 5}}\n{WORKERS}",
}


def on_a_terminal(folder, *arguments, **variables):
    ours, theirs = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
    environment |= {"TERM": "xterm", **variables}
    command = [sys.executable, "-m", "aimd_lab", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        try:
            while chunk := os.read(ours, 65536):
                shown += chunk
        except OSError:
            pass  # Linux reports the end of a terminal's output in this way.
    os.close(ours)
    return shown.decode()


def assert_is_text(shown):
    assert "planted" in shown
    assert not re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202e]", re.sub(r"\x1b\[[\d;]*m", "", shown))


@pytest.mark.parametrize(
    "arguments",
    [
        ["simulate", "manifest.toml"],
        ["simulate", "module.toml"],
        ["simulate", f"absent{TITLE}.toml"],
        ["trace", "named.csv", "--time-unit=s", "--count-column=absent"],
        ["sweep", f"{TITLE}.toml", "--vary=alpha=5", f"--out={TITLE}"],
    ],
    ids=["manifest", "scenario", "file-name", "trace", "folder-name"],
)
def test_a_files_escape_codes_are_spelt_out(tmp_path, arguments):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert_is_text(on_a_terminal(tmp_path, *arguments))


def test_so_are_a_run_folders_and_our_own_colours_remain(tmp_path):
    api.run(api.paper_example().with_changes(duration=2), out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"warnings": [TITLE], "admission": TITLE}))
    shown = on_a_terminal(tmp_path, "report", ".")
    assert_is_text(shown)
    assert "Warning: \\x1b]0;planted\\x07" in shown and "\x1b[1m" in shown
    (tmp_path / "summary.json").write_text(
        json.dumps(summary | {"scenario": {"load": {TITLE: 1}}, "mode": TITLE})
    )
    assert_is_text(on_a_terminal(tmp_path, "report", "."))


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_any_way_of_printing_is_covered_and_json_keeps_its_meaning(encoding):
    text = f"{TITLE}\r\x9b\u202e"
    program = f"""
import json, sys, typer
from aimd_shared.runtime.output import protect_output
protect_output()
print(json.dumps({text!a}, ensure_ascii={encoding == "ascii"}))
typer.echo({text!a}, color=True)
raise ValueError({text!a})
"""
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, env=environment)
    as_json, echoed, _ = done.stdout.decode().split("\n")
    assert json.loads(as_json) == text
    for shown in (echoed, done.stderr.decode()):
        assert_is_text(shown)
        assert "\r" not in shown
