"""Variants of the adaptive policy, each without one part that no option can switch off."""

from aimd_shared.control.admission.adaptive import AdaptiveAdmission
from aimd_shared.control.allocation.adaptive import AdaptiveAllocation
from aimd_shared.control.allocation.own_load import WINDOWS_S
from aimd_shared.control.traits import AdmissionTraits


class NoDebt(AdaptiveAdmission):
    traits = AdmissionTraits(announces_cycles=True, ahead_s=0.0)


class OneWindow(AdaptiveAllocation):
    windows_s = WINDOWS_S[1:2]


class NoDrain(AdaptiveAllocation):
    drain_s = 1e6


class NoSpare(AdaptiveAllocation):
    spare_sigmas = 0.0
