"""A user's policy as bytes for another process, and fingerprints that change whenever its code does.

There are two fingerprints. One is of the class as it is in memory, with everything that it refers to, and is
known before a run. The other is of the user's files that a run has imported, which is known only after it.
"""

import contextlib
import functools
import hashlib
import io
import linecache
import marshal
import random
import re
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from aimd_shared.runtime.plugins import is_installed, is_ours

_CLASS_ID = re.compile(r"[0-9a-f]{32}")
_CACHED_FUNCTION = type(functools.cache(len))
_as_imported: WeakKeyDictionary[ModuleType, tuple[object, str]] = WeakKeyDictionary()
"""Each module's spec and its file's digest when it was first seen. Reloading a module gives it a new spec."""


class PickledPolicy(NamedTuple):
    """A user's class as it is in memory now, with what it uses of the user's other modules."""

    pickled: bytes | None
    """None if it cannot be pickled. The other process must then import it."""
    digest: str
    """Random if it cannot be pickled, so that no earlier run is reused."""


def pickle_policy(policy: Any) -> PickledPolicy:
    homes = (sys.modules.get(kind.__module__) for kind in getattr(policy, "__mro__", ()))
    # An installed class is pickled by name only, so the digest covers its package's source files.
    installed = [home for home in homes if home and _file_of(home) and not _is_users(home)]
    sources = sorted({path for home in installed for path in _package_files(home)})
    try:
        with _users_modules_by_value(), io.BytesIO() as file:
            _Shipper(file).dump(policy)
            return PickledPolicy(file.getvalue(), digest_of([policy, *map(Path.read_bytes, sources)]))
    except Exception:
        # Pickling runs the user's code, which may raise anything.
        return PickledPolicy(None, secrets.token_hex(16))


def imported_files() -> dict[str, str]:
    """The digest of each of the user's modules in this process, by its path, as it was when imported.

    The main script is left out: editing a sweep's values in it changes no run.
    """
    found = {}
    for name, module in _users_modules():
        if name in ("__main__", "__mp_main__"):
            continue
        path = Path(_file_of(module)).absolute()
        seen = _as_imported.get(module)
        if seen is None or seen[0] is not module.__spec__:
            seen = _as_imported[module] = (module.__spec__, file_digest(path))
        found[str(path)] = seen[1]
    return found


def files_beside(module_names: Iterable[str]) -> dict[str, str]:
    """For a live run, whose imports happen in other processes: the Python files next to these modules."""
    modules = [sys.modules[name] for name in module_names if name in sys.modules]
    folders = {Path(_file_of(module)).absolute().parent for module in modules if _is_users(module)}
    patterns = ("*.py", "*/*.py")
    return {
        str(p): file_digest(p) for folder in folders for pattern in patterns for p in folder.glob(pattern)
    }


def file_digest(path: Path) -> str:
    """Empty for a file that cannot be read."""
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    except OSError:
        return ""


def digest_of(value: object) -> str:
    """The same for equal values in any process."""
    digester = _Digester()
    digester.dump(value)
    digester.digest.update(digester.rest.getvalue())
    return digester.digest.hexdigest()


def _file_of(module: ModuleType) -> str:
    return str(vars(module).get("__file__") or "")


def _is_users(module: ModuleType) -> bool:
    file = _file_of(module)
    return bool(file) and not is_installed(file) and not is_ours(module.__name__)


def _users_modules() -> list[tuple[str, ModuleType]]:
    modules = list(sys.modules.items())
    return [(name, module) for name, module in modules if type(module) is ModuleType and _is_users(module)]


def _package_files(module: ModuleType) -> list[Path]:
    name = module.__name__.partition(".")[0]
    if name in sys.stdlib_module_names or is_ours(name):
        return []
    found = [
        path for folder in getattr(sys.modules[name], "__path__", ()) for path in Path(folder).rglob("*.py")
    ]
    return found or [Path(_file_of(module))]


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Within it, cloudpickle writes out the code of a user's functions and classes, not only their names."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in _users_modules()
        if module.__name__ == name and name not in registered and _file_of(module).endswith(".py")
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_defined_by_user(function: Any) -> bool:
    name = getattr(function, "__module__", "")
    return name == "__main__" or name in cloudpickle.list_registry_pickle_by_value()


def _cache_again(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _code_again(marshalled: bytes, source: list[str]) -> CodeType:
    """The source comes along, since this process may not see the file, and a notebook's cell has none."""
    code: CodeType = marshal.loads(marshalled)
    linecache.cache[code.co_filename] = (0, None, source, code.co_filename)
    return code


def _global_generator(library: str) -> Any:
    draw: Any = random.random if library == "random" else np.random.rand
    return draw.__self__


class _PolicyPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED_FUNCTION and _is_defined_by_user(value):
            # By default a cached function is pickled by name, and its code would be left behind.
            return _cache_again, (value.__wrapped__, value.cache_parameters())
        for library in ("random", "numpy"):
            if value is _global_generator(library):
                # `from random import choice` binds this generator. A copy of it would not get the run's seed.
                return _global_generator, (library,)
        return super().reducer_override(value)


class _Shipper(_PolicyPickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is CodeType:
            # cloudpickle drops the file's name, which an error needs in order to point at the user's line.
            return _code_again, (marshal.dumps(value), linecache.getlines(value.co_filename))
        return super().reducer_override(value)


class _Digester(_PolicyPickler):
    """Leaves out of a pickle what differs among processes: the order of sets, and which values are shared."""

    def __init__(self) -> None:
        self.rest = io.BytesIO()
        self.digest = hashlib.sha256()
        super().__init__(self.rest, protocol=4)

    def persistent_id(self, value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            if len(value) == 6 and isinstance(value[4], str) and _CLASS_ID.fullmatch(value[4]):
                # cloudpickle gives each class a random id.
                return list(value[:4])
            return list(value)
        if kind in (set, frozenset):
            return sorted(value, key=repr)
        if kind not in (str, bytes):
            return None
        self.digest.update(value.encode(errors="surrogatepass") if kind is str else value)
        return len(value)
