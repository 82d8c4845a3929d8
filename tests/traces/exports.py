"""Made-up traffic, in the shapes that tools export it."""

import io
import json
from datetime import UTC, datetime, timedelta
from itertools import accumulate

START = datetime(2024, 5, 31, 23, 54, tzinfo=UTC)
COUNTS = [31, 18, 44, 97, 120, 64, 7, 1, 52, 83, 29, 38, 71, 15]
"""Of each minute. The series passes midnight and a month's end."""
FAILED = [n // 7 for n in COUNTS]
SERVED = [n - failed for n, failed in zip(COUNTS, FAILED, strict=True)]
RATES = [n / 60 for n in COUNTS]
MOMENTS = [START + timedelta(minutes=n) for n in range(len(COUNTS) + 1)]
PLAIN = [f"{at:%Y-%m-%d %H:%M:%S}" for at in MOMENTS]
ISO = [f"{at:%Y-%m-%dT%H:%M:%SZ}" for at in MOMENTS]
EPOCH = [int(at.timestamp()) for at in MOMENTS]
MS = [at * 1000 for at in EPOCH]


def zipped(*columns):
    return [list(row) for row in zip(*columns, strict=False)]


def table(header, *columns, between=","):
    """A text in place of a column is repeated."""
    columns = [[column] * 10**4 if isinstance(column, str) else column for column in columns]
    rows = [between.join(map(str, row)) for row in zip(*columns, strict=False)]
    return "".join(f"{line}\n" for line in [header, *rows] if line)


def counter(counts, first=90_000, restart_at=None):
    totals = list(accumulate(counts, initial=first))
    return totals if restart_at is None else totals[: restart_at + 1] + list(accumulate(counts[restart_at:]))


def matrix(*series):
    results = [{"metric": labels, "values": zipped(EPOCH, map(str, values))} for labels, values in series]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": results}})


def cloudwatch(*series, **more):
    results = [
        {"Id": name, "Label": label, "Timestamps": times[::-1], "Values": [float(v) for v in values[::-1]]}
        for name, label, times, values in series
    ]
    return json.dumps({"MetricDataResults": results, "Messages": [], **more}, indent=4)


def json_lines(records, prefix=""):
    return "".join(f"{prefix}{json.dumps(record)}\n" for record in records)


def workbook(**sheets):
    from openpyxl import Workbook

    book, content = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def parquet(**columns):
    import pyarrow as pa
    from pyarrow.parquet import write_table

    content = io.BytesIO()
    write_table(pa.table(columns), content, compression="zstd")
    return content.getvalue()
