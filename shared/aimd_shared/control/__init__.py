"""Pure control code: it takes `now` and observations, and returns decisions and its next deadline.

The names here are what a policy of your own needs.
"""

from aimd_shared.control.overload.interface import ACCEPT, REFUSE, Ending, Offer, OverloadPolicy, Pressure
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
    "ACCEPT",
    "REFUSE",
    "Admission",
    "AdmissionPolicy",
    "Allocation",
    "AllocationPolicy",
    "CycleStart",
    "Ending",
    "Fleet",
    "Observation",
    "Offer",
    "OverloadPolicy",
    "Pressure",
    "Replica",
    "Scale",
    "ScalingPolicy",
    "ScalingSpec",
    "WorkerSpec",
]
