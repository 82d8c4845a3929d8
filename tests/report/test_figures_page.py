"""docs/figures.md says what the benchmarks printed, and nothing else."""

import json

import figures
import pytest
from record import RESULTS

KEPT = {path.stem: json.loads(path.read_text()) for path in RESULTS.glob("*.json")}


def test_the_page_is_what_the_kept_results_give():
    page = figures.PAGE.read_text()
    assert figures.filled(page) == page, "run python benchmarks/figures.py"


def test_a_figure_that_was_edited_by_hand_is_put_back():
    page = figures.PAGE.read_text()
    edited = page.replace("| SIGKILL | ", "| SIGKILL | 1")
    assert edited != page
    assert figures.filled(edited) == page


def test_all_results_are_from_one_kind_of_machine():
    assert len({result["machine"] for result in KEPT.values()}) == 1


@pytest.mark.parametrize("name", sorted(KEPT))
def test_every_kept_result_is_shown(name):
    assert f'result = "{name}"' in figures.PAGE.read_text()
