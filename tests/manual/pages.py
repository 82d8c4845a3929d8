"""The manual's pages, and the commands in them."""

import re
import shlex

from tests.harness import ROOT

README, INDEX = ROOT / "README.md", ROOT / "docs/README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


def section(page, heading):
    return page.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


def links_in(text):
    """Each is a path, which is empty for the same page, and an anchor."""
    return re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text)


def blocks_in(text):
    """Each is a language and its code."""
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL)


def commands_in(text):
    """The shell commands in order, without their comments. A block of Python is one command."""
    commands = []
    for language, code in blocks_in(text):
        if language == "python":
            commands.append(f"python -c {shlex.quote(code)}")
        elif language == "sh":
            lines = [re.sub(r"(^|\s+)# .*", "", line) for line in re.sub(r"\\\n\s*", "", code).splitlines()]
            commands += [line.strip() for line in lines if line.strip()]
    return commands


GUIDES = [INDEX.parent / path for path, _ in links_in(section(INDEX, "Guides"))]
