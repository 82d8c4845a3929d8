"""New settings go into a user's manifest, and nothing else in it changes."""

import subprocess
from textwrap import indent

import pytest

from aimd_lab.scenarios.manifests import editing, read_manifest
from aimd_lab.scenarios.manifests.editing import EditableManifest
from aimd_shared.errors import AimdError
from tests.tuning.manifests import CASES, HPA_SETTING, HPAS, WINDOW, after, before, edited, scenario_with

SAVED_AS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "latin-1": lambda text: text.replace("March", "März").encode("latin-1"),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "pasted": lambda text: f"```yaml\n{indent(text, '   ')}```\n".encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "api.yaml"


@pytest.mark.parametrize("case", CASES)
def test_only_the_changed_lines_differ_however_the_file_was_saved(case, path):
    marked, setting = CASES[case]
    for way, save in SAVED_AS.items():
        path.write_bytes(save(before(marked)))
        assert edited(path, setting).as_bytes() == save(after(marked)), way


@pytest.mark.parametrize("case", CASES)
def test_the_written_manifest_reads_back_as_the_scenario_that_is_simulated(case, path):
    marked, setting = CASES[case]
    path.write_text(before(marked))
    manifest = EditableManifest(scenario_with(path))
    simulated = manifest.scenario_with(manifest.changes_for(setting))
    assert simulated != manifest.scenario_with([])
    path.write_bytes(edited(path, setting).as_bytes())
    assert read_manifest(scenario_with(path)).scenario == simulated
    if case != "two metrics":
        again = EditableManifest(scenario_with(path))
        assert {key: again.current(key) for key in setting} == setting


def test_a_value_that_the_manifest_gets_by_default_adds_no_line(path):
    path.write_text(text := before(HPAS["comments and other documents"]))
    manifest = EditableManifest(scenario_with(path))
    changes = manifest.changes_for({"min": 1, WINDOW: 300, "target": 0.6})
    assert (changes, manifest.diff_with(changes), manifest.text_with(changes).text) == ([], "", text)
    assert "had no `behavior`" in manifest.notes_on(manifest.changes_for({WINDOW: 60}))[0]


@pytest.mark.parametrize("way", ["plain", "windows", "no last line end"])
def test_git_applies_the_diff(way, path):
    marked, setting = CASES["version 1"]
    path.write_bytes(SAVED_AS[way](before(marked)))
    manifest = EditableManifest(scenario_with(path))
    diff = manifest.diff_with(manifest.changes_for(setting))
    subprocess.run(["git", "apply", "--whitespace=nowarn"], input=diff.encode(), cwd=path.parent, check=True)
    assert path.read_bytes() == SAVED_AS[way](after(marked))


@pytest.mark.parametrize(
    ("case", "options", "key", "reason"),
    [
        ("version 1", None, WINDOW, "it is a HorizontalPodAutoscaler of autoscaling/v1"),
        ("flow style", None, "tolerance", "has no field for it"),
        ("flow style", None, "behavior.scaleDown.policies[1].value", "has no field for it"),
        ("flow style", {"target": 0.5}, "target", "options sets it"),
        ("flow style", {"behavior": {"scaleDown": {"stabilizationWindowSeconds": 9}}}, WINDOW, "options"),
        ("knative", None, "max_up_rate", "has no field for it"),
    ],
)
def test_a_setting_that_the_manifest_cannot_hold_says_why(case, options, key, reason, path):
    path.write_text(before(CASES[case][0]))
    manifest = EditableManifest(scenario_with(path, options=options))
    assert reason in manifest.why_not_settable(key, [1, 2])
    assert manifest.why_not_settable("min", [1, 2]) is None


def test_an_edit_that_would_change_anything_else_is_not_handed_back(path, monkeypatch):
    real = editing.text_with_value
    monkeypatch.setattr(editing, "text_with_value", lambda *given: real(*given).replace("notes", "other"))
    path.write_text(before(HPAS["comments and other documents"]))
    with pytest.raises(AimdError, match="set averageUtilization to 75, minReplicas to 3"):
        edited(path, HPA_SETTING)
