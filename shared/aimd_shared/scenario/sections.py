"""The base class of a scenario's tables. It words any mistake as one line that names the key."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    Strict,
    ValidationError,
    model_serializer,
)

from aimd_shared.errors import SettingError, shown, suggest
from aimd_shared.scenario.plain_data import plain_data


def _int_if_whole(value: object) -> object:
    """A row of a pandas table holds its whole numbers as floats. Beyond 2^53 a float is not exact."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


Number = Annotated[float, Strict()]
Whole = Annotated[int, Strict(), BeforeValidator(_int_if_whole)]
Text = Annotated[str, Strict(), Field(min_length=1)]

_DEMANDS = {
    "float_type": "must be a number",
    "finite_number": "must be a finite number",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "string_too_short": "must not be empty",
    "greater_than": "must be above {gt:,.10g}",
    "greater_than_equal": "must be at least {ge:,.10g}",
    "less_than_equal": "must be at most {le:,.10g}",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
    "too_short": "needs at least {min_length:,} entry",
    "too_long": "takes at most {max_length:,} entries",
}


class Section(BaseModel):
    """A table of a scenario file: no unknown keys, no NaN, no coercion from text.

    A validator raises `SettingError` with a message that starts with the key at fault.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, data: object) -> Self:
        """Like `model_validate`, but a fault is a one-line `SettingError`."""
        try:
            return cls.model_validate(plain_data(data))
        except ValidationError as error:
            # A misspelt key is reported both as unknown and as missing. The first is the useful message.
            first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise SettingError(_explain(cls, first)) from None

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return without_absent_keys(dump(self))


def without_absent_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    # TOML has no null, and JSON no infinity.
    return {key: value for key, value in table.items() if value not in (None, float("inf"))}


def _explain(root: type[Section], fault: Mapping[str, Any]) -> str:
    kind, location, value = fault["type"], fault["loc"], fault["input"]
    key, context = _key(location), fault.get("ctx", {})
    if kind == "extra_forbidden":
        return _unknown_key(root, location)
    if kind == "value_error":
        return f"{key}.{context['error']}" if key else str(context["error"])
    if kind == "literal_error" and isinstance(value, str):
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{key} cannot be {shown(value)}; {suggest(value, choices)}"
    table = _table_at(root, location) if len(location) == 1 else None
    if table and kind in ("missing", "too_short", "list_type"):
        repeated = "list" in str(root.model_fields[key].annotation)
        return f"{key} must be given as " + (
            f"one or more [[{key}]] tables" if repeated else f"a [{key}] table"
        )
    if kind == "missing":
        return f"{key} is missing"
    demand = (
        _DEMANDS[kind].format(**context) if kind in _DEMANDS else fault["msg"].replace("Input should", "must")
    )
    return f"{key or 'the settings'} {demand}, got {shown(value)}"


def _unknown_key(root: type[Section], location: Sequence[str | int]) -> str:
    name, table = str(location[-1]), _table_at(root, location[:-1]) or root
    unknown = f"unknown key {shown(_key(location))}"
    if name in root.model_fields:
        return f"{unknown}; {name} belongs at the top of the file, before the first table"
    if table is root:
        for parent in root.model_fields:
            if (child := _table_at(root, [parent])) and name in child.model_fields:
                return f"{unknown}; it belongs in a {parent} table"
    return f"{unknown}; {suggest(name, table.model_fields)}"


def _key(location: Sequence[str | int]) -> str:
    """A key as the user knows it, such as `workers[2].alpha`. Entries count from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]


def _table_at(root: type[Section], location: Sequence[str | int]) -> type[Section] | None:
    table = root
    for part in location:
        if isinstance(part, str):
            annotation = table.model_fields[part].annotation
            inner = next(iter(get_args(annotation)), annotation)
            if not (isinstance(inner, type) and issubclass(inner, Section)):
                return None
            table = inner
    return table
