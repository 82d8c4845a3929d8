"""What is said of a handler or a policy that cannot be loaded."""

import sys

import pytest

from aimd_shared.errors import SettingError
from aimd_shared.runtime.plugins import load_object


@pytest.mark.parametrize(
    ("files", "module", "message"),
    [
        ({"quits.py": "import sys\nsys.exit('no URL')"}, "quits", r"SystemExit: no URL \(at \S+quits.py:2\)"),
        (
            {"outer.py": "import inner", "inner.py": "import os\n\nos.environ['ABSENT']"},
            "outer",
            r"KeyError: 'ABSENT' \(at \S+inner.py:3, from \S+outer.py:1\)",
        ),
        ({"parses.py": "import json\njson.loads('')"}, "parses", r"decoder.py:\d+, from \S+parses.py:2\)"),
        ({"typo.py": "\ndef job(:"}, "typo", r"SyntaxError.*at \S+typo.py:2"),
        ({"select.py": "job = 1"}, "select", "select.py clashes with Python's own module 'select'"),
        ({"json/work.py": "job = 1"}, "json.work", "json/work.py clashes with Python's own module 'json'"),
        ({"pytest.py": "job = 1"}, "pytest", "clashes with the installed module 'pytest'"),
    ],
)
def test_the_cause_and_its_place_are_named(tmp_path, monkeypatch, files, module, message):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(SettingError, match=message):
        load_object(f"{module}:job")
