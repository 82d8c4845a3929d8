"""Every control. The checks, the OpenAPI document and the page's form all come from this table.

To add one for a service's setting, add its entry here and mark the field of that name `steerable`.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec

from aimd_shared.control.registry import ADMISSION_POLICIES, ALLOCATION_POLICIES, OVERLOAD_POLICIES
from aimd_shared.errors import SettingError, shown, suggest
from aimd_shared.records import MAX_CLIENT_TIMEOUT_S, MAX_RETRIES
from aimd_shared.runtime.settings import ARRIVALS, MAX_LOCAL_WORKERS
from aimd_shared.store.controls import Value

Service = Literal["generator", "worker", "dispatcher"]


class Control(msgspec.Struct, frozen=True):
    name: str
    label: str
    about: str
    group: str
    service: Service | None = None
    """The service whose setting this is. None for an action, such as a burst, which is no service's setting.
    """
    between: tuple[float, float] | None = None
    slider: tuple[float, float] | None = None
    """The narrower range that the page's slider covers."""
    whole: bool = False
    choices: Mapping[str, str] | None = None
    """The allowed values, each with a short note for the page."""
    none_means: str | None = None
    """What null stands for, such as "no limit". If this is None, null is not allowed."""

    def check(self, value: Any) -> Value:
        if value is None and self.none_means:
            return None
        if self.choices is not None:
            if isinstance(value, str) and value in self.choices:
                return value
            hint = suggest(str(value)[:100], self.choices)
            raise SettingError(
                f"{self.name} cannot be {_as_sent(value)}: it takes only what is built in; {hint}"
            )
        assert self.between is not None
        low, high = self.between
        if type(value) not in (int, float) or not low <= value <= high or (self.whole and value % 1):
            kind = "a whole number" if self.whole else "a number"
            raise SettingError(
                f"{self.name} must be {kind} from {low:,.10g} to {high:,.10g}, got {_as_sent(value)}"
            )
        return int(value) if self.whole else float(value)

    def describe(self, value: Value) -> str:
        text = self.none_means if value is None else value if isinstance(value, str) else f"{value:,.10g}"
        return f"{self.label} {text}"

    def annotation(self) -> Any:
        """The control's type, for the OpenAPI document."""
        kind: Any = Literal[tuple(self.choices)] if self.choices else int if self.whole else float
        if self.between:
            kind = Annotated[kind, msgspec.Meta(ge=self.between[0], le=self.between[1])]
        return Annotated[kind | None if self.none_means else kind, msgspec.Meta(description=self.about)]


def _named(policies: Mapping[str, object], paper: str = "") -> dict[str, str]:
    return {name: "the paper's" if name == paper else "" for name in policies}


_CONTROLS = (
    Control("rate", "λ", "Requests a second.", "Load", "generator", (0.1, 20_000), (10, 1000)),
    Control("arrivals", "arrivals", "How they are spread in time.", "Load", "generator", choices=ARRIVALS),
    Control("burst", "burst", "So many more requests, all at once.", "Load", None, (1, 10_000), whole=True),
    Control("workers", "workers", "How many.", "Workers", None, (1, MAX_LOCAL_WORKERS), (1, 32), whole=True),
    Control("alpha", "α", "How fast an admission rate grows.", "Workers", "worker", (0.01, 1e6), (1, 200)),
    Control(
        "beta", "β", "The share that a back-off keeps.", "Workers", "worker", (0.001, 0.999), (0.05, 0.95)
    ),
    Control(
        "max_rate",
        "max rate",
        "The most requests a second for one worker.",
        "Workers",
        "worker",
        (0.1, 1e6),
        none_means="no limit",
    ),
    Control(
        "admission",
        "admission",
        "The dispatcher's policy.",
        "Policies",
        "dispatcher",
        choices=_named(ADMISSION_POLICIES, "aimd"),
    ),
    Control(
        "allocation",
        "allocation",
        "The workers' policy.",
        "Policies",
        "worker",
        choices=_named(ALLOCATION_POLICIES, "tangent"),
    ),
    Control(
        "overload",
        "overload policy",
        "Which jobs to refuse under overload.",
        "Overload",
        "dispatcher",
        choices=_named(OVERLOAD_POLICIES),
    ),
    Control(
        "client_timeout",
        "time-out",
        "Seconds that a client waits. It is also the job's deadline.",
        "Overload",
        "generator",
        (0.001, MAX_CLIENT_TIMEOUT_S),
        none_means="none",
    ),
    Control(
        "retries",
        "retries",
        "How often a client tries again. It needs a time-out.",
        "Overload",
        "generator",
        (0, MAX_RETRIES),
        whole=True,
    ),
)
CONTROLS = {control.name: control for control in _CONTROLS}
_OTHER_FIELDS = {
    "worker": (str, "The name of the one worker whose settings change. Without it, all do."),
    "crash": (str, "The name of a worker to kill."),
    "reset": (bool, "First go back to the settings that each service was started with."),
}

ControlRequest = msgspec.defstruct(
    "ControlRequest",
    [
        *((control.name, control.annotation(), msgspec.UNSET) for control in _CONTROLS),
        *(
            (name, Annotated[kind, msgspec.Meta(description=about)], msgspec.UNSET)
            for name, (kind, about) in _OTHER_FIELDS.items()
        ),
    ],
    forbid_unknown_fields=True,
)
"""Used only for the OpenAPI document. `check_request` does the checking, with plainer errors than msgspec's.
"""


def check_request(fields: Mapping[str, Any]) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for name, value in fields.items():
        if name in CONTROLS:
            checked[name] = CONTROLS[name].check(value)
        elif name not in _OTHER_FIELDS:
            raise SettingError(
                f"there is no control {shown(name)}; {suggest(name[:100], {*CONTROLS, *_OTHER_FIELDS})}"
            )
        elif type(value) is not _OTHER_FIELDS[name][0]:
            wanted = "true or false" if name == "reset" else "a worker's name, in quotes"
            raise SettingError(f"{name} must be {wanted}, got {_as_sent(value)}")
        elif value is not False:
            checked[name] = value
    of_workers = [control.name for control in _CONTROLS if control.service == "worker"]
    if "worker" in checked and not checked.keys() & of_workers:
        raise SettingError(f"worker goes with one of {', '.join(of_workers)}")
    return checked


def _as_sent(value: object) -> str:
    return "null" if value is None else shown(value)
