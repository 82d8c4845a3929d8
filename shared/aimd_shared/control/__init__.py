"""Pure control code: it takes `now` and observations, and returns decisions and its next deadline.

The names here are what a policy of your own needs.
"""

from aimd_shared.control.policy import (
    Admission,
    AdmissionPolicy,
    Allocation,
    AllocationPolicy,
    CycleStart,
    Observation,
    WorkerSpec,
)

__all__ = [
    "Admission",
    "AdmissionPolicy",
    "Allocation",
    "AllocationPolicy",
    "CycleStart",
    "Observation",
    "WorkerSpec",
]
