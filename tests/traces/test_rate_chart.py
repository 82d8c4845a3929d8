"""What `aimd trace` draws."""

import os
import subprocess
import sys

import pytest

from aimd_lab.cli.rate_chart import BLOCKS, draw_rate
from tests.traces.exports import COUNTS, EPOCH, ISO, table


def heights(chart):
    """Of each column of characters, in eighths of a line."""
    rows = [line.partition("|")[2] for line in chart.splitlines() if "|" in line]
    width = chart.partition("+-")[2].index("\n") + 1
    return [sum(BLOCKS.index(row.ljust(width)[n]) for row in rows) for n in range(width)]


def test_bars_are_as_high_as_their_counts(read):
    chart = draw_rate(read(table("time,requests", ISO, COUNTS)), 14 + len(COUNTS))
    assert heights(chart) == [round(64 * n / max(COUNTS)) for n in COUNTS]
    assert chart.split()[:2] == ["2", "/s"]
    assert "2024-05-31 23:54:00" in chart and "2024-06-01 00:08:00" in chart


def test_steady_requests_are_level_and_a_silence_is_empty(read):
    times = [EPOCH[0] + n / 10 for n in range(6001) if not 2000 <= n < 3000]
    found = heights(draw_rate(read(table("time", times)), 80))
    assert found[20:30] == [0] * 10
    assert min(found[:20] + found[30:]) >= 63


def test_one_request_shows_beside_a_million(read):
    assert heights(draw_rate(read("minute,count\n0,1000000\n1,0\n2,1\n"), 19)) == [64, 0, 1]


@pytest.mark.parametrize("width", [36, 53, 54, 80, 120])
@pytest.mark.parametrize("rows", [2, 14, 5000])
def test_it_fits_the_terminal(read, width, rows):
    trace = read(table("time,count", range(EPOCH[0], EPOCH[0] + 60 * rows, 60), "12345678"))
    assert max(map(len, draw_rate(trace, width).splitlines())) < width


def test_a_terminal_with_a_code_page_gets_plain_marks(write):
    path = write(table("time,请求", ISO, COUNTS))
    command = [sys.executable, "-m", "aimd_lab", "trace", path, "--count-kind", "count"]
    env = os.environ | {"PYTHONIOENCODING": "cp1252", "COLUMNS": "40"}
    output = subprocess.run(command, env=env, capture_output=True, check=True).stdout.decode("cp1252")
    chart = output.partition("\n\n")[2]
    assert chart.isascii() and "#" in chart and "?" not in chart
    assert max(map(len, chart.splitlines())) < 40
