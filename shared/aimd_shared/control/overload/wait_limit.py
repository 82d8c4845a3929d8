"""Turns an overload policy's answer into a limit on a request's wait, for the dispatcher and simulator."""

from math import inf

from aimd_shared.control.overload.interface import Offer, OverloadPolicy, Pressure
from aimd_shared.errors import AimdError, shown


def patience_s(policy: OverloadPolicy, seen: Pressure, offer: Offer) -> float:
    """Ask the policy how long the request may wait in each queue. 0 refuses it, and inf sets no limit."""
    answer = policy.decide(seen, offer)
    if isinstance(answer, bool):
        answer = inf if answer else 0.0
    if not (isinstance(answer, int | float) and answer >= 0):
        raise AimdError(
            f"overload policy {type(policy).__name__} must answer REFUSE, ACCEPT or a number of seconds, "
            f"but gave {shown(answer)}"
        )
    # A limit counts only if it is shorter than the deadline. A request with no deadline never expires.
    return inf if answer and not answer < offer.deadline_s < inf else answer


def start_by(arrived: float, queued: float, deadline_s: float, patience_s: float) -> float:
    """The time at which a request expires if it is still in the queue that it entered at `queued`."""
    return min(arrived + deadline_s, queued + patience_s)


def watches_endings(policy: OverloadPolicy) -> bool:
    """Whether the policy overrides `on_end`. Only then does a live dispatcher read each request's record."""
    return type(policy).on_end is not OverloadPolicy.on_end
