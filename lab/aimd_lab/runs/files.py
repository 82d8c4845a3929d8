"""Writes and deletes output files, without ever destroying a file that aimd did not write.

Each folder that aimd writes to holds a hidden list of those files, with a checksum of each. A file may be
replaced or deleted only if it is on the list, is unchanged, and holds the same kind of result.

A command calls `claim` before it starts its work, so that a refusal costs nothing, and `replacing` to write.
"""

import contextlib
import fcntl
import json
import os
import secrets
import stat
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TextIO

import msgspec

from aimd_lab.runs.released_files import kind_by_content
from aimd_shared.errors import SettingError

FILE_LIST = ".aimd-files"
_ABOUT = "The files that aimd wrote in this folder. It replaces no others."


class OutputFiles(NamedTuple):
    """Every file that one kind of result may write or delete in its folder."""

    kind: str
    """A noun for messages, such as "run" or "sweep"."""
    names: Sequence[str]
    run_folders: str = ""
    """A glob pattern for the subfolders in which it saves whole runs, if it has any."""


class _Listed(msgspec.Struct):
    kind: str
    checksums: list[str]
    """Two while the file is being replaced, so that a crash at that moment leaves it recognisable."""


class _FileList(msgspec.Struct):
    about: str
    files: dict[str, _Listed]


def claim(folder: Path, files: OutputFiles, inputs: Iterable[str | Path] = ()) -> None:
    """Raise a `SettingError` if writing these files would destroy anything, or one of the `inputs`."""
    paths = [folder / name for name in files.names]
    for source in filter(os.path.isfile, inputs):
        for path in paths:
            if path.is_file() and path.samefile(source):
                raise SettingError(f"the results would overwrite the input {source}; give another --out")
    for path in paths:
        require_replaceable(path, files.kind)
    listed = _read_list(folder)
    for path in paths:
        if path.name not in listed and _has_content(path):
            # An older release wrote it. It is recognised by the files beside it, which are about to change.
            _record(path, files.kind, [_checksum(path)])


def claim_file(path: Path, kind: str, inputs: Iterable[str | Path] = ()) -> None:
    """`claim`, for a command whose `--out` is one file."""
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in no folder that exists"
        raise SettingError(f"--out must be a file, and {path} {problem}")
    claim(path.parent, OutputFiles(kind, [path.name]), inputs)
    if not os.access(path if _is_written_in_place(path) else path.parent, os.W_OK):
        raise SettingError(f"cannot write {path}: permission denied; give another --out")


def claim_for_rebuilding(path: Path, kind: str) -> None:
    """Allow a file to be made again from its records, even if it was edited or saved by another program."""
    if not path.is_symlink() and kind_by_content(path) == kind:
        _record(path, kind, [_checksum(path)])
    require_replaceable(path, kind)


@contextlib.contextmanager
def replacing(path: Path, kind: str = "run") -> Iterator[TextIO]:
    """Open a text file that takes the place of `path` when the block ends. A failure leaves the old file."""
    require_replaceable(path, kind)
    if _is_written_in_place(path):
        with _open_text(path, "w") as file:
            yield file
        return
    with _temporary_beside(path) as partial:
        with _open_text(partial, "x") as file:
            yield file
        checksum = _checksum(partial)
        old = _read_list(path.parent).get(path.name)
        _record(path, kind, [*(old.checksums if old else ()), checksum])
        partial.replace(path)
        _record(path, kind, [checksum])


def remove(path: Path, kind: str = "run") -> None:
    """Delete an earlier output, if there is one."""
    require_replaceable(path, kind)
    if _has_content(path):
        path.unlink()


def require_replaceable(path: Path, kind: str) -> None:
    """Raise a `SettingError` unless the file is absent, or is aimd's own output of this kind."""
    if path.is_dir():
        raise SettingError(f"cannot write {path}: it is a folder; move it, or give another --out")
    if not _has_content(path):
        return
    listed = _read_list(path.parent).get(path.name)
    found = listed.kind if listed else kind_by_content(path)
    if path.is_symlink():
        problem = "is a link to another file"
    elif found is None:
        problem = "is not a file that aimd wrote"
    elif listed and _checksum(path) not in listed.checksums:
        problem = "has been changed since aimd wrote it"
    elif found != kind:
        problem = f"holds a {found}, not a {kind}"
    else:
        return
    raise SettingError(f"{path} {problem}, and would be lost; move it, or give another --out")


def _has_content(path: Path) -> bool:
    """An empty file, such as one from `mktemp`, has nothing to lose. Nor has a device or a pipe."""
    return path.is_file() and path.stat().st_size > 0


def _is_written_in_place(path: Path) -> bool:
    """True for a link, a device or a pipe, such as /dev/stdout, which a rename would destroy."""
    return os.path.lexists(path) and not stat.S_ISREG(path.lstat().st_mode)


def _checksum(path: Path) -> str:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
        return f"{file.tell()} bytes, crc32 {crc:08x}"


def _read_list(folder: Path) -> dict[str, _Listed]:
    path = folder / FILE_LIST
    if not _has_content(path):
        return {}
    try:
        # json finds the encoding by itself, so a list that an editor saved again still reads.
        return msgspec.convert(json.loads(path.read_bytes()), _FileList).files
    except (ValueError, RecursionError, msgspec.ValidationError):
        raise SettingError(f"{path} is damaged, or is not aimd's list of its files; move it") from None


def _record(path: Path, kind: str, checksums: list[str]) -> None:
    folder = path.parent
    with _locked(folder), _temporary_beside(folder / FILE_LIST) as partial:
        files = {name: entry for name, entry in _read_list(folder).items() if (folder / name).exists()}
        files[path.name] = _Listed(kind, checksums)
        text = json.dumps(msgspec.to_builtins(_FileList(_ABOUT, files)), indent=2, sort_keys=True)
        partial.write_text(text + "\n")
        partial.replace(folder / FILE_LIST)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two commands may write different files in one folder at once. Some file systems have no locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    partial = path.with_name(f".aimd-{secrets.token_hex(8)}.partial")
    try:
        yield partial
    except OSError as error:
        # The user knows the file by its own name.
        if error.filename in (None, str(partial)) and error.errno:
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _open_text(path: Path, mode: Literal["w", "x"]) -> TextIO:
    return path.open(mode, encoding="utf-8", errors="backslashreplace", newline="")
