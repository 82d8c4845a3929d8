"""Turns a command's `Settings` parameters into flags, one for each field."""

import inspect
import json
from collections.abc import Callable
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Annotated, Any

import typer

from aimd_lab.cli.options import flag
from aimd_shared.errors import SettingError
from aimd_shared.runtime.settings import flag_of

Command = Callable[..., None]


def with_settings(*, whole_cluster: bool = False) -> Callable[[Command], Command]:
    """With `whole_cluster`, the settings that differ among its processes are left at their defaults."""

    def decorate(command: Command) -> Command:
        parameters: dict[str, inspect.Parameter] = {}
        models = {}
        for name, parameter in inspect.signature(command).parameters.items():
            if is_dataclass(model := parameter.annotation):
                offered = [f for f in fields(model) if not (whole_cluster and f.metadata["flag"].per_process)]
                models[name] = parameter.annotation, offered
                parameters |= {field.name: _parameter(field) for field in offered}
            else:
                parameters[name] = parameter.replace(kind=parameter.KEYWORD_ONLY)
        own = parameters.keys() & inspect.signature(command).parameters.keys()

        def run(**given: Any) -> None:
            settings = {
                name: model(**{field.name: _value(field, given[field.name]) for field in offered})
                for name, (model, offered) in models.items()
            }
            command(**settings, **{name: given[name] for name in own})

        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
        run.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
        return run

    return decorate


def _parameter(field: Field[Any]) -> inspect.Parameter:
    name, help = flag_of(field.name), field.metadata["flag"].help
    kind, default, more = field.type, field.default, {}
    if default is MISSING:
        kind, default, more = list[str] | None, None, {"metavar": "KEY=VALUE"}
    option = flag(name, help, **more) if help else typer.Option(name, hidden=True)
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _value(field: Field[Any], given: Any) -> Any:
    """The VALUE of a KEY=VALUE is JSON if it can be, and text if not."""
    if field.default is not MISSING:
        return given
    options = {}
    for pair in given or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise SettingError(f"{flag_of(field.name)} must have the form KEY=VALUE, got {pair!r}")
        try:
            options[key] = json.loads(text)
        except ValueError:
            options[key] = text
    return options
