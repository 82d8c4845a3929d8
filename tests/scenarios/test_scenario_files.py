import json
import math
from pathlib import Path

import pytest
import tomlkit

from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import SettingError
from aimd_shared.scenario import load_scenario, parse_scenario
from aimd_shared.scenario.toml_files import MAX_FILE_BYTES

EXAMPLES = Path(__file__).parents[2] / "examples"
WORKER = "alpha = 5\nbeta = 0.5"


def text(top="", load="rate = 100", worker=WORKER, tail=""):
    return f"{top}\n[load]\n{load}\n[[workers]]\n{worker}\n{tail}\n"


def events(*entries, worker=WORKER + "\ncount = 2"):
    tables = (f'[[events]]\nat = {at}\naction = "{action}"\nworker = {n}' for at, action, n in entries)
    return text(worker=worker, tail="\n".join(tables))


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        path = tmp_path / "s.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return write_and_load


FAULTS = [
    (text(worker="alpha = 5\nbeta = 1"), "workers[1].beta must be above 0 and below 1"),
    (text(tail="[[workers]]\nalpha = 0\nbeta = 0.5"), "workers[2].alpha must be a finite number above 0"),
    (text(worker="alpha = nan\nbeta = 0.5"), "workers[1].alpha must be a finite number, got nan"),
    (text(worker="alpha = true\nbeta = 0.5"), "workers[1].alpha must be a number, got true"),
    (text(worker="alfa = 5\nbeta = 0.5"), "unknown key 'workers[1].alfa'; did you mean 'alpha'?"),
    (text(worker="alpha = 5"), "workers[1].beta is missing"),
    (text(worker=WORKER + "\ncount = 1000000000"), "workers[1].count must be at most 10,000"),
    (text(worker=WORKER + "\ncount = 2.5"), "workers[1].count must be a whole number"),
    (text(worker=WORKER + "\ncount = 10000", tail="[[workers]]\n" + WORKER), "there are 10,001"),
    (text(worker=WORKER + "\nw0 = 1e12"), "workers[1].w0 must be between 0 and 100,000"),
    (text(tail="duration = 5"), "duration belongs at the top of the file"),
    (text(top="rate = 5"), "it belongs in a load table"),
    (text(top="durration = 5"), "did you mean 'duration'?"),
    (text(top="duration = inf"), "duration must be a finite number"),
    (text(top="duration = 5\nwarmup = 5"), "warmup must be less than the duration"),
    (text(top="duration = 1" + "0" * 400), "duration must be a number"),
    (text(load="rate = 0"), "load.rate must be above 0"),
    (text(load='rate = "100"'), "load.rate must be a number, got '100'"),
    (text(load='kind = "poison"\nrate = 1'), "did you mean 'poisson'?"),
    (
        text(load="rate = 1\nperiod = 5"),
        "load.period does not belong to kind 'constant'; it is for kind 'sine'",
    ),
    (text(load='kind = "ramp"\nrate = 1\nover = 5'), "load.to_rate is missing"),
    (text(load='kind = "sine"\nrate = 1\namplitude = 2\nperiod = 5'), "load.amplitude must be at most"),
    (text(load='kind = "steps"\nsteps = [[5, 1], [5, 2]]'), "load.steps must be in order of time"),
    (text(load='kind = "steps"\nsteps = [[0, -1]]'), "load.steps[1][2] must be at least 0"),
    (text(load='kind = "steps"\nsteps = []'), "load.steps needs a [time, rate] pair"),
    (text(load='kind = "trace"\npath = "gone.csv"'), "load.path: there is no file"),
    (text(load='kind = "trace"\npath = "t"\nwindow = [9, 3]'), "load.window must end after it starts"),
    (text(tail='[sizes]\nkind = "trace"\ncolumn = "x"'), "sizes.kind 'trace' needs load.kind 'trace'"),
    (text(top='admission = "aimdd"'), "unknown admission policy 'aimdd'; did you mean 'aimd'?"),
    (text(top='allocation = "nowhere:Policy"'), "cannot import 'nowhere'"),
    (text(tail="[admission_options]\ngaurd = 1"), "no option 'gaurd'; did you mean 'guard'?"),
    (text(tail="[admission_options]\nguard = true"), "admission_options.guard must be a number, got true"),
    (text(tail='[admission_options]\nguard = "1"'), "admission_options.guard must be a number, got '1'"),
    (text(tail="[admission_options]\nguard = nan"), "admission_options.guard cannot be nan"),
    (events((1, "leave", 3)), "events[1].worker must be between 1 and 2"),
    (events((61, "leave", 1)), "events[1].at must be within the duration"),
    (events((9, "crash", 1), (5, "leave", 1)), "events[1]: worker 1 cannot crash at 9 s, it is already gone"),
    (events((1, "join", 1), (2, "join", 1)), "events[2]: worker 1 cannot join at 2 s, it is already there"),
    (events((1, "leave", 1), (2, "crash", 2)), "no worker is left"),
    (events((1, "join", 2), worker=WORKER + "\nw0 = 3\ncount = 2"), "joins late, so it cannot have a w0"),
    ("[load]\nrate = 1", "one or more [[workers]] tables"),
    ("[load]\nrate = 1\n[workers]\n" + WORKER, "one or more [[workers]] tables"),
    ("", "load must be given as a [load] table"),
    (text(worker="alpha = 5\nbeta = 0,5"), "write numbers with a decimal point"),
    (text(load="kind = “poisson”"), "use straight quotes"),
    (text(load="kind = poisson"), "text needs quotes"),
    ("a = " + "[" * 5000, "not valid TOML"),
    ("#" * (MAX_FILE_BYTES + 1), "at most 2 MiB"),
    (text(load='kind = "trace"\npath = "é.csv"').encode("cp1252"), "save the file as UTF-8"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_bad_setting_is_one_line_naming_the_file_and_the_cause(load, tmp_path, content, message):
    with pytest.raises(SettingError) as raised:
        load(content)
    line = str(raised.value)
    assert line.startswith(f"{tmp_path / 's.toml'}: ") and "\n" not in line
    assert message in line


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(SettingError, match=f"{path}: cannot read the scenario"):
            load_scenario(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_saved_another_way_reads_like_a_clean_one(load, encoding, line_end):
    clean = text(top="duration = 7 # café")
    assert load(clean.replace("\n", line_end).encode(encoding)) == load(clean)
    assert load(clean).duration == 7


def test_a_trace_is_found_beside_the_scenario_and_need_not_outlive_the_run(load, tmp_path):
    trace = tmp_path / "t.csv"
    trace.write_text("time_s\n0\n1\n")
    scenario = load(text(load='kind = "trace"\npath = "t.csv"\nwindow = [0, 1]'))
    assert scenario.load.path == str(trace.resolve())
    assert scenario.duration == math.inf
    stored = json.dumps(scenario.model_dump(), allow_nan=False)
    trace.unlink()
    assert parse_scenario(json.loads(stored)) == scenario


def test_a_stored_scenario_does_not_import_the_policy_that_it_names():
    data = {"allocation": "gone:Policy", "load": {"rate": 1}, "workers": [{"alpha": 1, "beta": 0.5}]}
    assert parse_scenario(data).allocation == "gone:Policy"


def test_a_written_scenario_reads_back_the_same(load):
    scenario = load(events((1, "join", 2))).with_changes(
        load={"kind": "steps", "steps": [[0, 1e-7], [5, 2]]}, admission_options={"guard": 0.1}
    )
    assert load(tomlkit.dumps(scenario.model_dump())) == scenario


@pytest.mark.parametrize(
    ("name", "requests"),
    [
        ("workers", 15_000),
        ("thousand-workers", 1_000_000),
        ("load-step", 64_000),
        ("bursts", 7800),
        ("timeline", 9000),
        ("replay", 6000),
    ],
)
def test_an_example_holds_the_load_that_it_describes(name, requests):
    scenario = load_scenario(EXAMPLES / f"{name}.toml")
    assert make_plan(scenario).schedule.expected_requests == requests


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.toml")))
def test_every_example_loads_and_is_within_the_limits(name, monkeypatch):
    # A user's own policy is found in the working directory, which then stays on the path.
    monkeypatch.chdir(EXAMPLES)
    monkeypatch.syspath_prepend(EXAMPLES)
    scenario = load_scenario(name)
    assert make_plan(scenario).schedule.expected_requests > 0
