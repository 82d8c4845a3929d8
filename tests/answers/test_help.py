"""`--help` in groups."""

import re
import subprocess
import sys

import pytest
from typer.main import get_command

from aimd_lab.cli import app
from aimd_lab.cli.help import COMMANDS, OPTIONS
from tests.answers.runs import aimd

ALL = get_command(app).commands


def sections(*command):
    """The first word of each entry, by heading."""
    blocks = re.findall(r"^(\w.*):\n((?: .*\n?)+)", aimd(*command, "--help").stdout, re.MULTILINE)
    return {heading: re.findall(r"^  (\S+)", block, re.MULTILINE) for heading, block in blocks}


def test_every_command_is_in_one_group_with_the_demo_first_and_the_services_last():
    groups = [names for heading, names in sections().items() if heading.startswith("Commands ")]
    assert sorted(name for names in groups for name in names) == sorted(ALL)
    assert sorted(" ".join(COMMANDS.values()).split()) == sorted(ALL)
    assert groups[0][0] == "demo" and {"dispatcher", "worker"} <= set(groups[-1])


@pytest.mark.parametrize("name", sorted(ALL.keys() - {"jobs"}))
def test_each_option_is_shown_once_and_no_list_is_long(name):
    groups = [flags for heading, flags in sections(name).items() if heading.startswith("Options")]
    offered = [each for each in ALL[name].params if each.param_type_name == "option" and not each.hidden]
    assert sum(map(len, groups)) == len(offered) + 1
    assert max(map(len, groups)) <= 13


def test_the_groups_name_only_options_that_exist():
    known = {flag for name in OPTIONS for parameter in ALL[name].params for flag in parameter.opts}
    assert {
        flag for groups in OPTIONS.values() for flags in groups.values() for flag in flags.split()
    } <= known


def test_help_imports_nothing_slow():
    slow = {"numpy", "pydantic", "plotly", "rich", "numba", "matplotlib"}
    code = f"import sys, aimd_lab.cli; print(*{slow} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "\n"
