"""Loads a user's handler or policy."""

import importlib
import os
import sys

from aimd_shared.errors import SettingError


def load_object(reference: str) -> object:
    """The object named `module:name`, from the working directory or any installed package."""
    module_name, _, attribute = reference.partition(":")
    if not module_name or not attribute:
        raise SettingError(f"{reference!r} must have the form module:name")
    if not module_name.startswith("aimd_shared.") and os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        raise SettingError(f"cannot import {module_name!r}: {type(error).__name__}: {error}") from error
    try:
        return getattr(module, attribute)
    except AttributeError:
        raise SettingError(f"module {module_name!r} has no {attribute!r}") from None
