"""A simulated run, as the entries that live services would have written to the record stream."""

import json
from math import isnan

from aimd_dispatcher.watching.live_ledger import RunningLedger
from aimd_lab.analysis.indexed import index_run
from aimd_shared.store.record_log import StreamEntry


def _rows(table):
    return zip(*(column.tolist() for column in table.as_dict().values()), strict=True)


def _text(field):
    return "" if isinstance(field, float) and isnan(field) else str(field)


def stream_of(run):
    """Each entry with the time of its writing, in that order."""
    written = []
    for row in _rows(run.requests):
        job_id, worker, scheduled, arrived, admitted, started, finished, _, _, size = row[:10]
        fields = ("done", "a", worker, admitted, started, finished, 1, job_id, arrived, scheduled, size, 0, 0)
        written.append((finished, StreamEntry("requests", "\t".join(map(_text, fields)))))
    written += [(row[2] + row[3], StreamEntry("cycle", json.dumps(row))) for row in _rows(run.cycles)]
    written += [(row[0] + 0.5, StreamEntry("rates", json.dumps([row]))) for row in _rows(run.rates)]
    for second in range(int(run.duration_s)):
        sampled = run.probes.batch_queue[run.probes.start // 1 == second].mean()
        admitted = int((run.requests.admitted // 1 == second).sum())
        probes = [[second, 1, "", sampled, 0, 0, 0, admitted]]
        probes += [[second, 1, name, 0, 0] for name in set(run.cycles.worker)]
        written.append((second + 1, StreamEntry("probes", json.dumps(probes))))
    return sorted(written, key=lambda entry: entry[0])


def followed_live(run):
    """The dispatcher's running ledger and its totals, once it has read the run half a second at a time."""
    totals, read_at = {}, 0
    ledger = RunningLedger(run.traits.admission, totals)
    records = index_run(run)
    for name in records.names:
        ledger.cycle_checks.on_worker(-1, name, records.setup_of(name), run.traits.allocation.law)
    for at, entry in stream_of(run):
        ledger.add(entry)
        if read_at + 0.5 < at < run.duration_s:
            ledger.bring_up_to(read_at := at)
    return ledger, totals
