"""Loads a user's handler or policy."""

import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Mapping
from contextvars import ContextVar
from types import MappingProxyType

from aimd_shared.errors import AimdError, SettingError

_OUR_PACKAGES = ("aimd_shared.", "aimd_worker.")
PROVIDED: ContextVar[Mapping[str, object]] = ContextVar("provided", default=MappingProxyType({}))
"""Objects that came with a run from another process, by reference. They win over any import."""
PLUGIN_ERRORS = (Exception, SystemExit)
"""What to catch around a call to a user's code, which may also call sys.exit()."""
_LONGEST_MESSAGE = 300


def load_object(reference: str) -> object:
    """The object named `module:name`, from the working directory or any installed package."""
    if reference in PROVIDED.get():
        return PROVIDED.get()[reference]
    module_name, _, attribute = reference.partition(":")
    if not module_name or not attribute:
        raise SettingError(f"{reference!r} must have the form module:name")
    importable = module_name.removesuffix(".py")
    if not module_name.startswith(_OUR_PACKAGES):
        if os.getcwd() not in sys.path:
            sys.path.insert(0, os.getcwd())
        _refuse_clash(importable)
    try:
        module = importlib.import_module(importable)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}{_whereabouts(error)}"
        raise SettingError(f"cannot import {module_name!r}: {cause}") from error
    try:
        return getattr(module, attribute)
    except AttributeError:
        raise SettingError(f"module {module_name!r} has no {attribute!r}") from None


def describe_error(error: BaseException) -> str:
    """An error from a user's code as one printable line, with the place where it was raised."""
    # Unlike str(), this survives an exception whose __str__ raises.
    text = traceback.format_exception_only(error)[-1].strip()
    text = str(error) if isinstance(error, AimdError) else text
    text = text if text.isprintable() else repr(text)[1:-1]
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, AimdError) or not frames:
        return text[:_LONGEST_MESSAGE]
    return f"{text[:_LONGEST_MESSAGE]} (at {os.path.basename(frames[-1].filename)}:{frames[-1].lineno})"


def _refuse_clash(module_name: str) -> None:
    """A module that is built in or already loaded wins over a file in the working directory."""
    parts = module_name.split(".")
    stem = os.path.join(*parts)
    file = next(filter(os.path.isfile, (f"{stem}.py", os.path.join(stem, "__init__.py"))), None)
    if file is None or not parts[0].isidentifier() or parts[0] == "__main__":
        return
    if (winner := importlib.util.find_spec(parts[0])) is None:
        return
    places = [winner.origin or "", *(winner.submodule_search_locations or ())]
    here = {os.path.realpath(parts[0] + ending) for ending in ("", ".py")}
    compiled_here = winner.has_location and os.path.dirname(places[0]) == os.getcwd()
    if not compiled_here and here.isdisjoint(os.path.realpath(place) for place in places if place):
        owner = "Python's own" if parts[0] in sys.stdlib_module_names else "the installed"
        raise SettingError(f"the name of {file} clashes with {owner} module {parts[0]!r}; rename yours")


def _whereabouts(error: BaseException) -> str:
    """Where it was raised, the last line of the user's on the way there, and the line that began it."""
    places = [
        (frame.filename, frame.lineno)
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename not in (__file__, importlib.__file__) and not frame.filename.startswith("<")
    ]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    standard = os.path.dirname(traceback.__file__)
    own = [place for place in places if not place[0].startswith(standard) and "site-packages" not in place[0]]
    telling = dict.fromkeys(places[-1:] + own[-1:] + places[:1])
    return f" (at {', from '.join(f'{file}:{line}' for file, line in telling)})" if telling else ""
