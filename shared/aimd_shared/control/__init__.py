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
from aimd_shared.control.ranges import Choice, Range, SearchContext
from aimd_shared.control.scaling.interface import Fleet, Replica, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.traits import AdmissionTraits, AllocationTraits, OverloadTraits, ScalingTraits

__all__ = [
    "ACCEPT",
    "REFUSE",
    "Admission",
    "AdmissionPolicy",
    "AdmissionTraits",
    "Allocation",
    "AllocationPolicy",
    "AllocationTraits",
    "Choice",
    "CycleStart",
    "Ending",
    "Fleet",
    "Observation",
    "Offer",
    "OverloadPolicy",
    "OverloadTraits",
    "Pressure",
    "Range",
    "Replica",
    "Scale",
    "ScalingPolicy",
    "ScalingSpec",
    "ScalingTraits",
    "SearchContext",
    "WorkerSpec",
]
