"""Packed files, Parquet, workbooks and large tables read like the plain text that they hold."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
import zipfile
from datetime import timedelta
from random import Random

import pyarrow as pa
import pytest

from aimd_lab.traces import arrow, read_trace
from aimd_shared.errors import SettingError
from aimd_shared.scenario.workload import TraceOptions
from aimd_shared.workload.traces import source
from aimd_shared.workload.traces.formats import delimited
from aimd_shared.workload.traces.packing import zstd
from tests.traces.exports import COUNTS, EPOCH, ISO, MOMENTS, START, counter, parquet, table, workbook, zipped

N = len(COUNTS)
CSV = table("time,requests", ISO, COUNTS).encode()
NAIVE = [at.replace(tzinfo=None) for at in MOMENTS[:N]]


def zip_of(content, others=("__MACOSX/d/._t.csv", "d/.DS_Store", "d/")):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in others:
            archive.writestr(name, b"")
        archive.writestr("d/t.csv", content)
    return packed.getvalue()


def tar_of(content, others=("._t.csv",)):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in [*((name, b"x") for name in others), ("t.csv", content)]:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


PACKERS = {
    "bzip2": lambda content: bz2.compress(content, 1),
    "xz": lambda content: lzma.compress(content, preset=0),
    "zstd": zstd.compress,
    "zip": zip_of,
    "tar": tar_of,
    "tar.gz": lambda content: gzip.compress(tar_of(content)),
    "tar.zst": lambda content: zstd.compress(tar_of(content)),
    "gz.zip": lambda content: zip_of(gzip.compress(content)),
}
CONTENTS = {
    "csv": lambda: CSV,
    "parquet": lambda: parquet(time=MOMENTS[:N], requests=COUNTS),
    "xlsx": lambda: workbook(Data=[["time", "requests"], *zipped(NAIVE, COUNTS)]),
}


@pytest.mark.parametrize("packing", PACKERS)
@pytest.mark.parametrize("content", CONTENTS)
def test_packing_changes_nothing(read, packing, content):
    trace = read(PACKERS[packing](CONTENTS[content]()))
    assert (list(trace.counts), trace.span_s, trace.warnings) == (COUNTS, 60 * N, [])


@pytest.mark.parametrize("packing", PACKERS)
def test_the_limits_are_of_the_unpacked_file(read, monkeypatch, packing):
    monkeypatch.setattr(source, "MAX_BYTES", 2**16)
    with pytest.raises(SettingError, match="once unpacked"):
        read(PACKERS[packing](CSV * 200))
    monkeypatch.setattr(source, "MAX_LINES", 10)
    with pytest.raises(SettingError, match="once unpacked"):
        read(PACKERS[packing](CSV))


def test_the_limits_hold_for_parquet_workbooks_and_one_line(read, monkeypatch):
    with pytest.raises(SettingError, match="30,000,000 cells"):
        read(workbook(Data=[["time"], *[[]] * 2000, {"XFD": 1}]))
    monkeypatch.setattr(source, "MAX_BYTES", 2**16)
    with pytest.raises(SettingError, match="once unpacked"):
        read(parquet(time=EPOCH * 9, path=["a" * 1000] * len(EPOCH) * 9))
    with pytest.raises(SettingError, match="once unpacked"):
        read(workbook(Data=[["time", "path"], *[[EPOCH[0], "a" * 1000]] * 100]))
    monkeypatch.setattr(source, "MAX_LINES", 10)
    for content in (CONTENTS["parquet"](), CONTENTS["xlsx"](), "5 " * 12):
        with pytest.raises(SettingError, match="10 lines"):
            read(content)


@pytest.mark.parametrize("name", [*PACKERS, "parquet", "xlsx"])
def test_a_damaged_file_is_one_line(read, name):
    whole = PACKERS[name](CSV) if name in PACKERS else CONTENTS[name]()
    with pytest.raises(SettingError, match="damaged or cut short"):
        read(whole[: 1700 if name == "tar" else len(whole) // 2])
    random = Random(1)
    for _ in range(15):
        place = random.randrange(len(whole))
        try:
            read(whole[:place] + random.randbytes(4) + whole[place + 4 :])
        except SettingError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("pack", [zip_of, tar_of])
def test_an_archive_of_several_files_names_them(read, pack):
    with pytest.raises(SettingError, match=r"2 files \('other.csv', .*t.csv'\)"):
        read(pack(CSV, ["other.csv"]))


@pytest.mark.parametrize(
    "times",
    [
        pa.array(MOMENTS[:N], pa.timestamp("ns", "Asia/Kolkata")),
        pa.array(NAIVE, pa.timestamp("ms")),
        pa.array(ISO[:N]).dictionary_encode(),
        pa.array(EPOCH[:N], pa.float64()),
        pa.array(EPOCH[:N], pa.uint32()),
    ],
    ids=lambda times: str(times.type)[:20],
)
def test_parquet_s_types(read, times):
    trace = read(parquet(ts=times, http=[{"requests": float(n)} for n in COUNTS], tags=[["a"]] * N))
    assert (list(trace.counts), trace.span_s, trace.start.replace(tzinfo=None)) == (COUNTS, 60 * N, NAIVE[0])


def test_parquet_s_nulls_are_reported_and_its_durations_subtracted(read):
    trace = read(parquet(end=[*MOMENTS[:2], None], duration=[timedelta(seconds=s) for s in (1, 31, 0)]))
    assert (list(trace.times), trace.warnings) == ([0, 30], ["line 3 left out: no time"])


@pytest.mark.parametrize(
    "rows",
    [
        [
            [],
            [None, "Traffic"],
            [],
            [None, "Time", "Hits"],
            *zipped([None] * N, NAIVE, COUNTS),
            [None, "Total", 670],
        ],
        [["Date", "Time", "Hits"], *([at.date(), at.time(), n] for at, n in zipped(NAIVE, COUNTS))],
        zipped(CSV.decode().splitlines()),
    ],
    ids=["title and total", "date and time", "lines in one column"],
)
def test_workbooks_as_people_keep_them(read, rows):
    trace = read(workbook(Data=rows))
    assert (list(trace.counts), trace.span_s) == (COUNTS, 60 * N)


RANDOM = Random(2)
AT = [START + timedelta(seconds=n * 0.37 + RANDOM.random()) for n in range(1100)]
AT_ISO, STAMPS = [at.isoformat() for at in AT], [at.timestamp() for at in AT]
SIZES = [RANDOM.randrange(9000) for _ in AT]
REGULAR = {
    "iso": table("# exported\n\ntime,size", AT_ISO, SIZES),
    "no zone, seven digits": table("size,time", SIZES, [f"{at:%Y-%m-%d %H:%M:%S.%f}7" for at in AT]).replace(
        "\n", "\r\n"
    ),
    "date and time": table("date;time;size", [f"{at:%d.%m.%Y;%H:%M:%S}" for at in AT], SIZES, between=";"),
    "epoch": table("\ufeffts,size,path", STAMPS, SIZES, '"/a,b"') + "\n\n",
    "epoch ms": table("ts\tsize", [int(s * 1000) for s in STAMPS], SIZES, between="\t"),
    "ends": table("end_s,duration_ms,size", STAMPS, [n / 8 for n in SIZES], SIZES),
    "starts and ends": table(
        "start,end,size", AT_ISO, [(at + timedelta(seconds=2.5)).isoformat() for at in AT], SIZES
    ),
    "outcomes": table(
        "time,took_ms,status,size", AT_ISO, [n if n % 9 else "" for n in SIZES], [200, 503] * 550, SIZES
    ),
    "thousands": table(
        "second;hits;size", range(1100), [f"{n * 999:,}".replace(",", ".") for n in SIZES], SIZES, between=";"
    ),
    "rates": table("second,api,size", range(1100), [f"{n / 8} req/s" for n in SIZES], SIZES),
    "long": table("second,pod,hits,size", [n // 2 for n in range(1100)], list("ab" * 550), SIZES, SIZES),
}
IRREGULAR = [
    "#a,{},5",
    "a,,5",
    "a,soon,5",
    "a,{},",
    "a,{},-1",
    "a,{},5,6",
    '"a,{},5\nb",{},5',
    "Total,,9",
    "path,time,size",
]


@pytest.fixture
def both_ways(write, monkeypatch):
    def outcomes(content, size_column="size", **options):
        """Row by row, then as a large table is; and whether Arrow read it."""
        found, used, parse_columns = [], [], arrow.parse_columns
        monkeypatch.setattr(
            arrow, "parse_columns", lambda *given: used.append(parse_columns(*given)) or used[-1]
        )
        for large in (10**9, 0):
            monkeypatch.setattr(delimited, "_LARGE_BYTES", large)
            try:
                trace = read_trace(write(content), TraceOptions(**options), size_column)
                times = [round(time, 8) for time in trace.times]
                found.append((times, trace.counts, trace.sizes, trace.start, trace.notes, trace.warnings))
                found[-1] += (repr(trace.durations_s), trace.failed)
            except SettingError as error:
                found.append(str(error).partition(": ")[2])
        return *found, any(used)

    return outcomes


@pytest.mark.parametrize("name", REGULAR)
def test_a_large_table_reads_as_it_does_row_by_row(both_ways, name):
    by_rows, whole, used_arrow = both_ways(REGULAR[name])
    assert used_arrow and by_rows[0][-1] > 400
    assert whole == by_rows


@pytest.mark.parametrize("line", IRREGULAR)
def test_a_large_table_s_faults_are_still_found(both_ways, line):
    content = (
        table("path,time,size", "a", AT_ISO, SIZES) + line.replace("{}", AT_ISO[0]) + f"\na,{AT_ISO[1]},1\n"
    )
    by_rows, whole, used_arrow = both_ways(content)
    assert whole == by_rows and not used_arrow


def test_a_long_line_of_counts(both_ways):
    by_rows, whole, used_arrow = both_ways(" ".join(map(str, SIZES)), None, time_column="none", interval=0.5)
    assert used_arrow and whole == by_rows and list(whole[1]) == SIZES


def test_large_counters(both_ways):
    content = table("second,pod,hits_total", range(600), "a", counter(SIZES)) + table(
        "", range(600), "b", counter(SIZES, 5, 99)
    )
    by_rows, whole, used_arrow = both_ways(content, None)
    assert used_arrow and whole == by_rows and sum(whole[1]) == 2 * sum(SIZES[:599])


def test_the_generator_needs_no_large_library_for_text(write):
    large = write(b"time_s,path\n" + b"".join(b"%d,%s\n" % (n * n, b"a" * 1000) for n in range(1100)))
    code = f"""
import sys
import aimd_loadgen.service
from aimd_lab.traces import read_trace
read_trace({str(write(CSV))!r})
print(sorted({{"numpy", "pyarrow", "python_calamine"}} & set(sys.modules)))
sys.modules["pyarrow"] = None
print(read_trace({str(large)!r}).requests)
read_trace({str(write(CONTENTS["parquet"]()))!r})
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.split() == ["[]", "1100"]
    assert "needs the pyarrow package" in result.stderr.splitlines()[-1]


def test_a_workbook_s_part_that_is_marked_as_encrypted_is_damage(read):
    content = bytearray(CONTENTS["xlsx"]())
    content[content.index(b"PK\x01\x02") + 8] |= 1
    with pytest.raises(SettingError, match="damaged"):
        read(bytes(content))
