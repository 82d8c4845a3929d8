"""Loads a user's handler or policy."""

import importlib
import importlib.util
import os
import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from types import MappingProxyType

from aimd_shared.errors import AimdError, SettingError

_OUR_PACKAGES = ("aimd_shared.", "aimd_worker.")
_TESTBED_PACKAGES = ("aimd_shared", "aimd_loadgen", "aimd_lab", "aimd_dispatcher", "aimd_worker")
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


def describe_error(error: BaseException, references: Iterable[str] = (), *, with_source: bool = True) -> str:
    """An error from a user's code as one printable line, with the line of theirs that led to it.

    Leave out that line's source where strangers may read the text, as in /state.
    """
    frame = users_frame(error, references)
    if isinstance(error, AimdError):
        text = str(error)
    else:
        # Unlike str(), this survives an exception whose __str__ raises.
        lines = traceback.format_exception_only(error)
        text = next((line for line in lines if not line.startswith(" ")), lines[-1]).strip()
        frame = frame or next(reversed(traceback.extract_tb(error.__traceback__)), None)
    text = text[:_LONGEST_MESSAGE]
    if frame:
        source = f", in `{frame.line[:_LONGEST_MESSAGE]}`" if frame.line and with_source else ""
        text += f" (at {os.path.basename(frame.filename)}:{frame.lineno}){source}"
    return text if text.isprintable() else repr(text)[1:-1]


def users_frame(error: BaseException, references: Iterable[str] = ()) -> traceback.FrameSummary | None:
    """The last line of the user's own code on the way to the error, which a library may have raised.

    Installed code counts as the user's only in the packages of `references`, each written `module:name`.
    """
    packages = {re.split(r"[.:]", reference)[0] for reference in references}
    found = None
    steps = traceback.walk_tb(error.__traceback__)
    for (frame, _), summary in zip(steps, traceback.extract_tb(error.__traceback__), strict=False):
        module = str(frame.f_globals.get("__name__"))
        is_generated = summary.filename.startswith("<") and module != "__main__"
        is_library = is_generated or is_installed(summary.filename)
        if not is_ours(module) and (not is_library or module.partition(".")[0] in packages):
            found = summary
    return found


def is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] in _TESTBED_PACKAGES


def is_installed(file: str) -> bool:
    """Whether the file is part of Python or of an installed package."""
    return file.startswith(os.path.dirname(os.__file__) + os.sep) or bool(
        re.search(r"(site|dist)-packages", file)
    )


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
