"""A finished run in memory: its records as columns, and how it was made."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray

from aimd_shared.control.registry import traits_from_names
from aimd_shared.control.traits import Traits
from aimd_shared.model.setup import ClusterSetup
from aimd_shared.records import (
    CycleRecord,
    GeneratorReport,
    ProbeRecord,
    RateRecord,
    ReplicaRecord,
    RequestRecord,
)
from aimd_shared.scenario import Scenario

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Texts = NDArray[np.object_]
_DTYPES: dict[type, type] = {float: np.float64, int: np.int64, str: np.object_}


@dataclass(frozen=True)
class Columns:
    """A table held as one array for each field of a record. A column that is left out takes its default."""

    dtypes: ClassVar[dict[str, type]]
    defaults: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, record: Any) -> None:
        cls.dtypes = {name: _DTYPES[kind] for name, kind in record.__annotations__.items()}
        cls.defaults, cls.__annotations__ = record._field_defaults, dict.fromkeys(cls.dtypes, NDArray[Any])
        for name in cls.defaults:
            setattr(cls, name, None)
        dataclass(frozen=True)(cls)

    def __post_init__(self) -> None:
        for name, default in self.defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self), default, self.dtypes[name]))

    if TYPE_CHECKING:

        def __init__(self, *columns: NDArray[Any], **named: NDArray[Any]) -> None: ...

        def __getattr__(self, name: str) -> NDArray[Any]: ...

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[Any]] = ()) -> Self:
        columns = zip(*rows, strict=True) if rows else [()] * len(cls.dtypes)
        return cls(*map(np.array, columns, cls.dtypes.values()))

    def as_dict(self) -> dict[str, NDArray[Any]]:
        """The columns by name, as `pandas.DataFrame` takes them."""
        return {name: getattr(self, name) for name in self.dtypes}

    def select(self, rows: NDArray[Any]) -> Self:
        """The rows picked by a mask or by an array of indices."""
        return type(self)(*(column[rows] for column in self.as_dict().values()))

    def view(self, rows: NDArray[Any]) -> Self:
        """As `select`, but a column is picked each time that it is read, and none is kept."""
        return cast(Self, _View(self, rows))

    def with_columns(self, **columns: NDArray[Any]) -> Self:
        return replace(self, **columns)

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.dtypes))))


class _View:
    def __init__(self, table: Columns, rows: NDArray[Any]) -> None:
        self._table, self._rows = table, rows

    def __getattr__(self, name: str) -> NDArray[Any]:
        picked: NDArray[Any] = getattr(self._table, name)[self._rows]
        return picked

    def view(self, rows: NDArray[Any]) -> "_View":
        own = np.flatnonzero(self._rows) if self._rows.dtype == bool else self._rows
        return _View(self._table, own[rows])

    def __len__(self) -> int:
        return int(self._rows.sum()) if self._rows.dtype == bool else len(self._rows)


class Requests(Columns, record=RequestRecord):
    """Times are seconds from the run's start."""


class Cycles(Columns, record=CycleRecord):
    """A row for each worker and cycle."""


class Rates(Columns, record=RateRecord):
    """Each change of γ."""


class Probes(Columns, record=ProbeRecord):
    """Sampled queue lengths, and the plumbing of a live run."""


class Replicas(Columns, record=ReplicaRecord):
    """An autoscaler's counts at the start and at each change."""


@dataclass(frozen=True)
class Run:
    mode: Literal["live", "simulated", "measured"]
    scenario: Scenario | None
    """None for a measured window of a cluster that was already running."""
    duration_s: float
    """How long requests arrived for. The records go on through the drain."""
    requests: Requests
    cycles: Cycles
    generator: GeneratorReport | None = None
    admission: str = "aimd"
    allocation: str = "tangent"
    serving: str = "paced"
    """How workers served: `paced`, `handler`, `upstream`, `cpu`, or `mixed`."""
    actuation_delays_s: Sequence[float] = ()
    """In CPU mode, the measured delays from a new γ to its quota being in force."""
    interrupted: bool = False
    warnings: list[str] = field(default_factory=list)
    """What the reader must know before trusting the figures."""
    rates: Rates = field(default_factory=Rates.from_rows)
    probes: Probes = field(default_factory=Probes.from_rows)
    """Older folders have neither."""
    settled: bool = False
    """Whether the loop had settled before the recording began, so that it needs little warm-up."""
    replicas: Replicas = field(default_factory=Replicas.from_rows)
    """Empty with no autoscaler, unless a measurement saw the count change."""
    admits_on_debt: bool = True
    """False in older folders, where adaptive admission always waited for its credit."""
    recorded_traits: Traits | None = None
    """None in older folders. Read `traits`, which covers those too."""
    setup: ClusterSetup | None = None
    """For a measured window, the settings that the cluster had. None in older folders."""
    repeats: Sequence[dict[str, float]] = ()
    """For a profiled service, the figures of more runs with other seeds and other likely fits."""
    scaled_by_hand: bool = False
    """Whether `replicas` changed with no autoscaler. Each stretch between changes is then a phase."""
    starts_at: float | None = None
    """The Unix time of second 0, if the load is a trace with dates."""
    fixed_count: int | None = None
    """For a measured window with no `replicas`, the count that held throughout, if it is known."""
    given_price: float | None = None
    """For a measured window, which has no scenario to hold it. Read `price`."""
    unrecorded: int = 0
    """For a measured window, the requests that had not finished when it ended, and so have no record."""
    required: dict[str, float] = field(default_factory=dict)
    """The most that the user allows for each figure, such as {"p99": 0.5}."""

    @property
    def end_s(self) -> float:
        """When the last request ended, or the duration if that is later."""
        return float(np.nanmax(self.requests.finished, initial=self.duration_s))

    @property
    def price(self) -> float | None:
        """Of a replica-hour."""
        return self.scenario.price if self.scenario else self.given_price

    @property
    def traits(self) -> Traits:
        """What the run's admission and allocation policies declared about themselves."""
        if self.recorded_traits:
            return self.recorded_traits
        scenario = self.scenario
        options = scenario.admission_options if scenario and scenario.admission == self.admission else None
        traits = traits_from_names(self.admission, self.allocation, options)
        if self.admits_on_debt:
            return traits
        return replace(traits, admission=replace(traits.admission, ahead_s=0.0))

    def for_users(self) -> "Run":
        """With each column of the requests an ordinary array of its own, which may be written to."""
        columns = self.requests.as_dict().values()
        return replace(self, requests=Requests(*map(np.array, columns, Requests.dtypes.values())))
