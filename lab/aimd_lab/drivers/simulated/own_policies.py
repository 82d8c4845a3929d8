"""Seeds the random numbers of a user's own policies in a simulation, and explains their errors."""

import contextlib
import random
import threading
from collections.abc import Iterator

import numpy as np

from aimd_lab.scenarios.own_policies import own_policy_names
from aimd_shared.errors import AimdError
from aimd_shared.runtime.plugins import PLUGIN_ERRORS, describe_error, users_frame
from aimd_shared.scenario import Scenario

_global_generators = threading.RLock()
"""Threads share those generators, so only one run at a time may have them."""


@contextlib.contextmanager
def running_own_policies(scenario: Scenario) -> Iterator[None]:
    """Wraps a whole simulation. It does nothing if the scenario has only built-in policies."""
    names = own_policy_names(scenario)
    if not names:
        yield
        return
    with _seeded(scenario.seed):
        try:
            yield
        except PLUGIN_ERRORS as error:
            if users_frame(error, names):
                cause = describe_error(error, names)
                raise AimdError(f"with seed {scenario.seed}, your policy raised {cause}") from error
            if type(error) in (AttributeError, TypeError, ValueError, KeyError, IndexError):
                # The usual cause is a method that returns None, or a value of the wrong type.
                advice = f"check what the methods of {' and '.join(names)} return"
                raise AimdError(f"the simulator stopped with {describe_error(error)}; {advice}") from error
            raise


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds `random` and `numpy.random`, and afterwards gives the calling program its own states back."""
    with _global_generators:
        python_state = random.getstate()
        numpy_state = np.random.get_state(legacy=False)
        # The text keeps these numbers independent of the arrivals, which come from the same seed.
        random.seed(f"policies {seed}")
        np.random.seed(random.getrandbits(32))
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)
