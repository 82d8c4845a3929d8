"""Admission policies that go wrong."""

from aimd_shared.control import Admission
from aimd_shared.control.admission.round_robin import RoundRobinAdmission


class AdmitsNothing(RoundRobinAdmission):
    def decide(self, now, backlog):
        return Admission()
