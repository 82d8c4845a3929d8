"""Decides when a client tries a request again. The load generator and the simulator both use it."""

from random import Random

from aimd_shared.scenario.overload import Clients

MOST_SAVED_RETRIES = 10.0
LONGEST_BACKOFF_S = 60.0


class Retries:
    """Exponential back-off with jitter, under one budget that all clients share."""

    def __init__(self, clients: Clients, seed: int) -> None:
        self._clients = clients
        self._random = Random(f"retries {seed}")
        self._saved = MOST_SAVED_RETRIES

    def on_first_try(self) -> None:
        if self._clients.budget:
            self._saved = min(self._saved + self._clients.budget, MOST_SAVED_RETRIES)

    def pause_after(self, try_number: int) -> float | None:
        """Seconds from the failure of this try until the next, or None if the client gives up."""
        clients = self._clients
        if try_number > clients.retries:
            return None
        if clients.budget is not None:
            if self._saved < 1:
                return None
            self._saved -= 1
        longest_s = min(clients.backoff * 2.0 ** (try_number - 1), LONGEST_BACKOFF_S)
        return longest_s * (1 - clients.jitter * self._random.random())


def most_tries(clients: Clients, first_tries: float) -> float:
    """The most tries, first and later, that `first_tries` requests can turn into."""
    retries = clients.retries * first_tries
    if clients.budget is not None:
        retries = min(retries, clients.budget * first_tries + MOST_SAVED_RETRIES)
    return first_tries + retries
