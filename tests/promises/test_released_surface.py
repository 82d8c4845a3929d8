"""A program written against a release keeps working."""

import pytest

from tests.promises import surface
from tests.promises.listing import RELEASES, broken_promises, read_json

RELEASED = {"run": {"requires": ["a"]}, "run --seed": {"default": "1"}}


def test_nothing_that_a_release_offered_is_gone_or_changed(release, rebuilt_runs, tmp_path):
    today = surface.collect(release / "scenarios", rebuilt_runs, tmp_path)
    broken = [
        f"{section}: {line}"
        for section, names in read_json(release / "surface.json").items()
        for line in broken_promises(names, today[section])
    ]
    assert not broken, "\n".join(broken)


def test_there_is_a_release_and_no_section_of_one_is_empty():
    assert RELEASES
    assert all(names for release in RELEASES for names in read_json(release / "surface.json").values())


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        (RELEASED | {"run --new": {}}, []),
        (RELEASED | {"run": {"requires": [], "new": 1}}, []),
        ({"run": RELEASED["run"]}, ["run --seed is gone"]),
        (RELEASED | {"run --seed": {"default": "2"}}, ["run --seed: default was '1', and is '2'"]),
        (RELEASED | {"run --seed": {}}, ["run --seed: default was '1', and is 'absent'"]),
        (RELEASED | {"run": {"requires": ["a", "b"]}}, ["run now requires b"]),
    ],
)
def test_the_comparison_allows_additions_and_names_the_rest(today, broken):
    assert broken_promises(RELEASED, today) == broken
