"""`deadline` as 87a1ce9 had it. That policy refused healthy load, and has been corrected.

With it as a user's own policy, the release's scenarios must still give the release's records.
"""

from math import inf, sqrt

from aimd_shared.control import ACCEPT, REFUSE, OverloadPolicy


class OldDeadline(OverloadPolicy):
    def __init__(self):
        self.rate = 0.0
        self.rate_changed_at = -inf

    def decide(self, seen, offer):
        if seen.service_rate != self.rate or not seen.unfinished:
            self.rate = seen.service_rate
            self.rate_changed_at = seen.now
        rate = seen.service_rate
        if seen.now - self.rate_changed_at <= max(2 * seen.rate_limit / seen.alpha, 2.0):
            rate = min(rate + sqrt(2 * seen.alpha * seen.unfinished), seen.rate_limit)
        work = max(seen.unfinished + 1 - seen.workers, 0) + seen.workers * offer.size
        return REFUSE if seen.unfinished and work > rate * (1 - 0.15) * offer.deadline_s else ACCEPT
