"""What the dispatcher and the simulator make of an overload policy's answer."""

from math import inf

from aimd_shared.control.overload.interface import Offer, OverloadPolicy, Pressure
from aimd_shared.errors import AimdError, shown


def patience_s(policy: OverloadPolicy, seen: Pressure, offer: Offer) -> float:
    """How long the request may wait in each queue, its deadline apart. 0 is a refusal."""
    answer = policy.decide(seen, offer)
    if isinstance(answer, bool):
        answer = inf if answer else 0.0
    if not (isinstance(answer, int | float) and answer >= 0):
        raise AimdError(
            f"overload policy {type(policy).__name__} must answer REFUSE, ACCEPT or a number of seconds, "
            f"but gave {shown(answer)}"
        )
    # No policy can make a request with no deadline expire.
    return inf if answer and not answer < offer.deadline_s < inf else answer


def start_by(arrived: float, queued: float, deadline_s: float, patience_s: float) -> float:
    """When a request expires, in the queue that it entered at `queued`."""
    return min(arrived + deadline_s, queued + patience_s)


def watches_endings(policy: OverloadPolicy) -> bool:
    """Following every request's end costs a live dispatcher a read of the records."""
    return type(policy).on_end is not OverloadPolicy.on_end
