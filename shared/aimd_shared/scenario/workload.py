"""The `[load]` and `[sizes]` tables of a scenario. `RequestSchedule` turns them into requests."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from aimd_shared.control.policy import MAX_RATE
from aimd_shared.errors import SettingError, shown
from aimd_shared.scenario.sections import Number, Section, Text

MAX_DURATION_S = 365 * 86_400
MAX_SIZE = 1000.0
MAX_STEPS = 100_000

Rate = Annotated[Number, Field(ge=0, le=MAX_RATE)]
Moment = Annotated[Number, Field(ge=0)]
Span = Annotated[Number, Field(ge=1e-6, le=MAX_DURATION_S)]
_Unit = Literal["ns", "us", "ms", "s", "min", "h", "d"]


class TraceOptions(Section):
    """How to read a trace. Each option is needed only if the file itself does not make it certain."""

    time_column: Text | None = None
    """`none` says that the rows are intervals, one after another."""
    count_column: Text | Annotated[tuple[Text, ...], Field(min_length=1)] | None = None
    """Several are added, as is `all`. `none` says that each row is one request."""
    count_kind: Literal["count", "rate", "total"] | None = None
    time_unit: _Unit | None = None
    duration_column: Text | None = None
    """How long each request took. Naming it implies that the times are ends, unless `time_is` says not."""
    time_is: Literal["start", "end"] | None = None
    """Which moment of a request the times mark. Its duration is subtracted from an end."""
    duration_unit: _Unit | None = None
    time_format: Text | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    interval: Span | None = None
    encoding: Text | None = None
    sheet: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, data: object) -> object:
        names = data.get("count_column") if isinstance(data, dict) else None
        listed = names if isinstance(names, list | tuple) and names else [names]
        if names is not None and not all(isinstance(name, str) and name for name in listed):
            raise SettingError(f"count_column must be a name in quotes or a list of them, got {shown(names)}")
        return data


KeysByKind = Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]]
"""For each kind, the keys that it needs and the keys that it may have."""
_LOAD_KEYS: KeysByKind = {
    "constant": (("rate",), ()),
    "poisson": (("rate",), ()),
    "steps": (("steps",), ("spacing",)),
    "ramp": (("rate", "to_rate", "over"), ("start", "spacing")),
    "sine": (("rate", "amplitude", "period"), ("spacing",)),
    "bursts": (("rate", "on", "off"), ("off_rate", "spacing")),
    "trace": (("path",), ("speed", "rate", "rescale", "window", "spacing", *TraceOptions.model_fields)),
}
_SIZE_KEYS: KeysByKind = {
    "equal": ((), ()),
    "exponential": ((), ()),
    "lognormal": (("sigma",), ()),
    "trace": (("column",), ()),
}


class Load(TraceOptions):
    """When requests arrive. A key that does not belong to the kind is None."""

    kind: Literal["constant", "poisson", "steps", "ramp", "sine", "bursts", "trace"] = "constant"
    rate: Annotated[Number, Field(le=MAX_RATE)] | None = None
    """λ. It is a ramp's first rate, a burst's rate, a sine's mean, or the mean that a trace is brought to."""
    rescale: Literal["estimate", "multiply"] | None = None
    """How a trace is brought to `rate`. Multiplying each second's arrivals multiplies their noise too."""
    spacing: Literal["even", "random"] | None = None
    steps: Annotated[tuple[tuple[Moment, Rate], ...], Field(max_length=MAX_STEPS)] | None = None
    to_rate: Rate | None = None
    start: Moment | None = None
    over: Span | None = None
    amplitude: Rate | None = None
    period: Span | None = None
    on: Span | None = None
    off: Span | None = None
    off_rate: Rate | None = None
    path: Text | None = None
    speed: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = None
    window: tuple[Moment, Moment] | None = None
    """From and to, in the trace's own seconds after its first row."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_keys(self, self.kind, _LOAD_KEYS)
        rises_from_idle = self.kind == "ramp" and self.rate == 0 and self.to_rate
        if self.rate is not None and self.rate <= 0 and not rises_from_idle:
            raise SettingError(f"rate must be above 0, got {self.rate:g}")
        if self.rescale and not self.rate:
            raise SettingError("rescale needs the rate that the trace is brought to")
        if self.amplitude and self.rate and self.amplitude > self.rate:
            raise SettingError(f"amplitude must be at most the rate, {self.rate:g}, got {self.amplitude:g}")
        if self.window and self.window[0] >= self.window[1]:
            raise SettingError(f"window must end after it starts, got {list(self.window)}")
        if self.steps is not None:
            if not any(rate for _, rate in self.steps):
                raise SettingError("steps needs a [time, rate] pair with a rate above 0")
            for (earlier, _), (later, _) in pairwise(self.steps):
                if later <= earlier:
                    raise SettingError(f"steps must be in order of time, but {later:g} follows {earlier:g}")
        return self

    def trace_options(self) -> TraceOptions:
        return TraceOptions(**{key: getattr(self, key) for key in TraceOptions.model_fields})


class Sizes(Section):
    """How much work each request is. The mean is 1, so that rates stay in requests a second."""

    kind: Literal["equal", "exponential", "lognormal", "trace"] = "equal"
    sigma: Annotated[Number, Field(gt=0, le=2)] | None = None
    """The standard deviation of log(size). Above 2, the cut at MAX_SIZE would move the mean by over 0.3%."""
    column: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_keys(self, self.kind, _SIZE_KEYS)
        return self


def check_keys(table: Section, kind: str, keys: KeysByKind) -> None:
    needed, optional = keys[kind]
    for key, value in table:
        if value is not None and key not in ("kind", *needed, *optional):
            owners = " or ".join(repr(other) for other, (a, b) in keys.items() if key in a + b)
            raise SettingError(f"{key} does not belong to kind {kind!r}; it is for kind {owners}")
    for key in needed:
        if getattr(table, key) is None:
            raise SettingError(f"{key} is missing; kind {kind!r} needs {', '.join(needed)}")
