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
from aimd_shared.control.scaling.interface import Fleet, Replica, Scale, ScalingPolicy, ScalingSpec

__all__ = [
    "Admission",
    "AdmissionPolicy",
    "Allocation",
    "AllocationPolicy",
    "CycleStart",
    "Fleet",
    "Observation",
    "Replica",
    "Scale",
    "ScalingPolicy",
    "ScalingSpec",
    "WorkerSpec",
]
