"""Round-robin admission."""

from collections import OrderedDict

from aimd_shared.control.admission.balancer import Balancer


class RoundRobinAdmission(Balancer):
    """Each worker with room in turn. It looks at queues only while some worker has a limit."""

    chooses_by_length = False

    def __init__(self) -> None:
        super().__init__()
        self._turns: OrderedDict[str, None] = OrderedDict()

    def _offer(self, name: str, length: int) -> None:
        self._turns[name] = None

    def _withdraw(self, name: str) -> None:
        self._turns.pop(name, None)

    def _choose(self) -> str | None:
        name = next(iter(self._turns), None)
        if name is not None:
            self._turns.move_to_end(name)
        return name
