"""What the pages name exists: links, flags, code and the version."""

import ast
import re
import shlex
import tomllib

import pytest
import typer

from aimd_lab.cli import app
from tests.harness import ROOT
from tests.manual.pages import GUIDES, INDEX, PAGES, README, blocks_in, commands_in, links_in, name_of

PAPER_TO_CODE = ROOT / "docs/paper-to-code.md"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_docs_name_only_flags_that_exist(page):
    group = typer.main.get_command(app)
    lines = [shlex.split(line) for line in commands_in(page.read_text()) if line.startswith("aimd ")]
    for _, first, *rest in lines:
        command, words = (group, [first]) if first.startswith("-") else (group.commands[first], rest)
        command = getattr(command, "commands", {}).get(words[0] if words else None, command)
        known = {name for parameter in command.params for name in parameter.opts} | {"--help"}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_of_the_docs_leads_somewhere(page):
    broken = []
    for target, anchor in links_in(page.read_text()):
        path = page.parent / target if target else page
        if not path.exists() or (anchor and anchor not in anchors_of(path)):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_index_lists_every_page_and_the_readme_every_guide():
    assert {INDEX.parent / path for path, _ in links_in(INDEX.read_text())} == set(PAGES) - {README, INDEX}
    assert set(GUIDES) <= {ROOT / path for path, _ in links_in(README.read_text())}


def test_the_readme_shows_the_example_week_as_it_is():
    (shown,) = [code for language, code in blocks_in(README.read_text()) if language == "toml"]
    assert tomllib.loads(shown) == tomllib.loads((ROOT / "examples/week.toml").read_text())


def defined_in(scope, prefix=""):
    """Its functions and classes, and their methods as `Class.method`."""
    for node in scope.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield prefix + node.name
            yield from defined_in(node, f"{node.name}.")


def test_the_map_from_the_paper_names_code_that_exists():
    links = re.findall(r"\[([^\]]+)\]\(([^)]+\.py)\)", PAPER_TO_CODE.read_text())
    assert links
    for names, path in links:
        source = ast.parse((PAPER_TO_CODE.parent / path).read_text())
        assert {name.strip("` ") for name in names.split(",")} <= set(defined_in(source)), path


def test_every_image_tag_and_wheel_has_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    text = "".join(path.read_text() for path in [*PAGES, *ROOT.glob("deploy/*/*")])
    assert set(re.findall(r"aimd.testbed(?::|-|, newTag: )(\d+\.\d+\.\d+)", text)) == {version}
