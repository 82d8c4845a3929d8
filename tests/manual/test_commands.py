"""Every command in the README and the guides is run here, in its page's order, or by a test that is named."""

import re

import pytest

from tests.harness import ROOT, example_service
from tests.manual.elsewhere import ELSEWHERE
from tests.manual.pages import GUIDES, README, blocks_in, commands_in, name_of
from tests.manual.terminal import SERVICE, Terminal

FOLLOWED = [README, *GUIDES]

SHORTENED = {
    r"make demo": "AIMD_DURATION=2",
    r"aimd profile http": "--duration 6",
    r"aimd measure --workers": "--workers 4 --duration 1",
    r"aimd sweep": "--duration 8 --replications 1",
    r"aimd simulate (service|examples/(load-step|damped))": "--duration 10",
    r"aimd tune": "--tries 3 --seeds 1 --jobs 1",
    r"aimd up --rate": "--alpha 100",
    r"aimd compare": "--tune 1 --seeds 1 --duration 10",
}
"""How a long command starts, and what is added to it. Of two flags with one name, the later wins."""

PRINTS = {
    r"make demo": "report.html",
    r"aimd profile": "that the fit did not see",
    r"aimd tune": "+          averageUtilization:",
    r"curl .*first\?wait": '"result":144',
    r"curl .*second\?wait": '"state":"failed"',
    r"python -c 'from aimd_shared.client": "[0, 1, 4, 9, 16]",
    r"aimd jobs (list|show)": "TypeError",
}
"""What the pages promise of a command's output, beyond its success."""


def matching(table, command):
    return [value for start, value in table.items() if re.match(start, command)]


def shorten_the_week(scenario):
    scenario.write_text("duration = 900\n" + scenario.read_text())


def follow(commands, folder):
    with Terminal(folder) as terminal:
        shorten_the_week(folder / "examples/week.toml")
        if any("$PID" in command for command in commands):
            # The page expects its reader to have a service running already.
            url, pid = terminal.enter_context(example_service())
            terminal.addresses[SERVICE] = url.split("/")[2]
            terminal.env["PID"] = str(pid)
        for command in commands:
            if command not in ELSEWHERE:
                output = terminal.type(" ".join([command, *matching(SHORTENED, command)]))
                print(f"$ {command}\n{output}")
                for promised in matching(PRINTS, command):
                    assert promised in output


@pytest.mark.parametrize("page", FOLLOWED, ids=name_of)
def test_a_reader_can_follow_the_page_from_top_to_bottom(page, tmp_path):
    commands = commands_in(page.read_text())
    assert commands
    follow(commands, tmp_path)


@pytest.mark.parametrize("page", FOLLOWED, ids=name_of)
def test_no_command_hides_in_a_block_that_is_not_run(page):
    for language, code in blocks_in(page.read_text()):
        if language not in ("sh", "python"):
            assert not re.search(r"^\W*(run: )?(aimd|make|docker|kubectl|pip|curl) ", code, re.MULTILINE)


@pytest.mark.parametrize("command", ELSEWHERE)
def test_what_is_said_to_run_a_command_exists(command):
    path, text = ELSEWHERE[command].split("::")
    assert re.search(rf"^(def )?{re.escape(text)}\b", (ROOT / path).read_text(), re.MULTILINE)


def test_the_tables_name_only_commands_that_the_pages_have():
    commands = [command for page in FOLLOWED for command in commands_in(page.read_text())]
    assert set(ELSEWHERE) <= set(commands)
    for start in [*SHORTENED, *PRINTS]:
        assert any(re.match(start, command) for command in commands), start


@pytest.mark.parametrize(
    ("commands", "complaint"),
    [
        (["echo first && docker compose version"], "nothing runs"),
        (["curl http://127.0.0.1:1/"], "needs 127.0.0.1:1"),
        (["source .venv/bin/activate", "aimd simulate examples/absent.toml"], "exited with"),
    ],
)
def test_a_command_that_nothing_runs_or_that_fails_is_caught(commands, complaint, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        follow(commands, tmp_path)
