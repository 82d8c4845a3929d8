"""A real worker with one fault, which the ledger must not explain.

python benchmarks/faulty_worker.py FAULT worker [FLAG ...]
"""

import sys
from collections import deque

from aimd_lab.cli import main
from aimd_worker import live_queue

RateServer, LiveQueue = live_queue.RateServer, live_queue.LiveQueue
SLOW_SHARE, LATE_S = 0.8, 0.03


class Slow(RateServer):
    def admit(self, now, item, size=1.0):
        super().admit(now, item, size / SLOW_SHARE)


class Stack(deque):
    popleft = deque.pop


class OutOfOrder(RateServer):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.waiting = Stack()


def read_late_clock(self, read=LiveQueue._read_clock):
    now = read(self)
    self._stamp = f"{float(self._stamp) + LATE_S:.6f}"
    return now


if __name__ == "__main__":
    fault = sys.argv.pop(1)
    if fault == "late":
        LiveQueue._read_clock = read_late_clock
    else:
        live_queue.RateServer = {"slow": Slow, "out-of-order": OutOfOrder}[fault]
    main()
