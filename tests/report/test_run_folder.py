import csv
import json
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aimd_lab import api
from aimd_lab.runs import csv_writing
from aimd_lab.runs.csv_writing import write_csv
from aimd_lab.runs.folder import load_run, save_run
from aimd_shared.errors import SettingError
from aimd_shared.records import GeneratorReport
from tests.analysis.sample_runs import measured_window, renamed, simulated, with_requests

AWKWARD = [
    "=1+1", "+1", "-2", "@SUM(A1)", "\t=x", " =x", "'=x", "'quoted", "''", 'a,"b"', "a;=b", "two\r\nlines",
    "trailing ", " ", "nan", "007", "λ-ü", "",
]  # fmt: skip
TABLES = ("requests", "cycles", "rates", "probes", "replicas")


@pytest.fixture(scope="module")
def run():
    return renamed(simulated(duration=3), {"1": "=cmd|' /C calc'!A0", "2": "zoë"})


def assert_same(loaded, run):
    for table in TABLES:
        for name, column in getattr(run, table).as_dict().items():
            np.testing.assert_array_equal(getattr(getattr(loaded, table), name), column, name, strict=True)
    for field in fields(run):
        if field.name not in TABLES:
            assert getattr(loaded, field.name) == getattr(run, field.name)


def rewrite(path, change, encoding="utf-8"):
    path.write_bytes(change(path.read_text("utf-8")).encode(encoding))


def test_every_field_survives_the_round_trip(run, tmp_path):
    live = replace(
        run,
        mode="live",
        generator=GeneratorReport(300, 299, 1, 100.0, 99.5, 0.001, 0.002, 0.003),
        serving="cpu",
        actuation_delays_s=(0.1, 0.2),
        interrupted=True,
        warnings=["one", "two"],
    )
    for original in (live, measured_window(run, 1, 2), measured_window(run, 50, 60)):
        save_run(original, tmp_path)
        assert_same(load_run(tmp_path), original)


def test_text_cannot_be_a_formula_and_still_round_trips(run, tmp_path):
    ids = run.requests.id.copy()
    ids[: len(AWKWARD)] = AWKWARD
    save_run(with_requests(run, id=ids), tmp_path)
    with (tmp_path / "requests.csv").open(newline="", encoding="utf-8") as file:
        cells = [row[column] for row in csv.DictReader(file) for column in ("id", "worker")]
    assert [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))] == []
    assert list(load_run(tmp_path).requests.id) == list(ids)


def test_a_negative_number_stays_a_number_and_a_missing_one_is_empty(tmp_path):
    write_csv(tmp_path / "t.csv", {"=name": ["-1", "b"], "x": [-1.5, None], "y": np.array([np.nan, -2.0])})
    assert (tmp_path / "t.csv").read_text() == "'=name,x,y\n'-1,-1.5,\nb,,-2.0\n"


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: "My run\n\n" + text.replace("\n", ",\n") + ",,,\n\n", "utf-8"),
        (lambda text: text.replace(",", ", ").replace("worker", "Worker"), "utf-8"),
    ],
)
def test_tables_saved_again_by_a_spreadsheet_read_the_same(run, tmp_path, change, encoding):
    save_run(run, tmp_path)
    for name in ("requests.csv", "cycles.csv"):
        rewrite(tmp_path / name, change, encoding)
    assert_same(load_run(tmp_path), run)


@pytest.mark.parametrize(
    ("change", "encoding", "message"),
    [
        (str, "cp1252", "not UTF-8"),
        (lambda text: text.replace("arrived", "came"), "utf-8", "header lacks arrived"),
        (lambda text: text.replace(",0.0,", ",soon,", 1), "utf-8", "line 2: arrived is 'soon'"),
        (lambda text: text.replace(",1,done", ",1.5,done", 1), "utf-8", "attempts is '1.5', not a whole"),
        (lambda text: text.replace("done", "ok", 1), "utf-8", "line 2: outcome 'ok'"),
        (lambda text: text.replace(",3,", ",3.0,"), "utf-8", "worker 3 has become 3.0"),
        (lambda text: text[:-12], "utf-8", "cells under 12 headings"),
        (lambda text: "".join(text.splitlines(True)[:101]), "utf-8", "100 rows, but the run wrote 422"),
    ],
)
def test_a_damaged_table_is_refused_with_its_cause(run, tmp_path, change, encoding, message):
    save_run(run, tmp_path)
    rewrite(tmp_path / "requests.csv", change, encoding)
    with pytest.raises(SettingError, match=f"requests.csv: .*{message}"):
        load_run(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "unknown format version 2"),
        *(({"duration_s": bad}, "duration_s") for bad in ("long", float("nan"), float("inf"), -1)),
    ],
)
def test_a_summary_that_cannot_be_understood_is_refused_by_name(run, tmp_path, changes, message):
    save_run(run, tmp_path)
    rewrite(tmp_path / "summary.json", lambda text: json.dumps(json.loads(text) | changes))
    with pytest.raises(SettingError, match=message):
        load_run(tmp_path)


def test_a_folder_from_before_a_column_or_a_table_opens_with_their_defaults(run, tmp_path):
    save_run(run, tmp_path)
    rewrite(
        tmp_path / "cycles.csv",
        lambda text: "".join(f"{line.rsplit(',', 2)[0]}\n" for line in text.splitlines()),
    )
    (tmp_path / "rates.csv").unlink()
    older = load_run(tmp_path)
    assert (
        np.isnan(older.cycles.limit).all() and len(older.cycles) == len(run.cycles) and not len(older.rates)
    )


@given(
    st.lists(st.tuples(st.text(' ab1,;"[]\\\n-=null＝é', max_size=4), st.floats()), min_size=1, max_size=4)
)
def test_the_quick_way_of_writing_rows_spells_each_cell_as_the_careful_way_does(rows):
    texts, numbers = (
        np.array(column, kind) for column, kind in zip(zip(*rows, strict=True), (object, float), strict=True)
    )
    columns = [texts, numbers, np.broadcast_to(numbers[:1], len(rows)), np.broadcast_to(texts[:1], len(rows))]
    careful = zip(*map(csv_writing._cells, columns), strict=True)
    assert csv_writing._lines(columns) == "".join(",".join(row) + "\n" for row in careful)


def test_a_simulation_gives_users_columns_that_they_may_change():
    requests = api.simulate(api.paper_example().with_changes(duration=1)).requests
    requests.size[0], requests.arrived[-1], requests.id[0] = 2.0, 99.0, "mine"
    assert requests.size[1] == 1 and requests.scheduled[-1] < 1 and requests.id.dtype == object
