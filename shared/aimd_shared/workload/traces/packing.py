"""Compressed files and archives of one file, opened as streams. Nothing is written to disk."""

import bz2
import gzip
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from aimd_shared.errors import SettingError, shown

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MOST_MEMBERS = 1000
_COMPRESSED: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    # pzstd starts its files with a skippable frame.
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),
}


class Layer(NamedTuple):
    name: str
    open: Callable[[IO[bytes]], IO[bytes]]


def packing_of(head: bytes) -> str | None:
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]:
        return "tar"
    return next((name for name, (mark, _) in _COMPRESSED.items() if re.match(mark, head)), None)


def find_layer(name: str, file: IO[bytes]) -> Layer | None:
    """How to unpack the file, or None for an xlsx workbook, which is a zip archive that stays packed."""
    if name == "zip":
        entries = zipfile.ZipFile(file).infolist()
        if any(entry.filename == "xl/workbook.xml" for entry in entries):
            return None
        if any(entry.filename in ("mimetype", "xl/workbook.bin") for entry in entries):
            raise SettingError("this kind of workbook is not read; save it as xlsx, or export it as CSV")
        entry = entries[_only_file([entry.filename if not entry.is_dir() else "" for entry in entries])]
        if entry.flag_bits & 1:
            raise SettingError("the zip archive has a password; unpack it")
        return Layer(name, lambda outer: zipfile.ZipFile(outer).open(entry))
    if name == "tar":
        members = [member for member, _ in zip(_tar(file), range(_MOST_MEMBERS), strict=False)]
        member = members[_only_file([member.name if member.isfile() else "" for member in members])]
        return Layer(name, lambda outer: _tar(outer).extractfile(member) or outer)
    return Layer(name, _COMPRESSED[name][1])


def _tar(file: IO[bytes]) -> tarfile.TarFile:
    return tarfile.TarFile(fileobj=file)


def _only_file(names: Sequence[str]) -> int:
    """The index of the archive's one file, ignoring those that macOS and Windows add."""
    files = [
        index
        for index, name in enumerate(names)
        if name
        and not name.startswith("__MACOSX/")
        and not re.match(r"\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$", PurePosixPath(name).name)
    ]
    if len(files) == 1:
        return files[0]
    some = ", ".join(shown(names[index]) for index in files[:3]) + (", …" if len(files) > 3 else "")
    held = f"{len(files):,} files ({some}); unpack the one that is wanted" if files else "no file"
    raise SettingError(f"the archive holds {held}")


@contextmanager
def unpacked(file: IO[bytes], layers: Sequence[Layer]) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stack.enter_context(file)
        for layer in layers:
            file = stack.enter_context(layer.open(file))
        yield file


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except SettingError:
        raise
    except NotImplementedError as error:
        raise SettingError(f"the {name} file cannot be unpacked here ({error}); unpack it first") from None
    except (
        EOFError,
        OSError,
        ValueError,
        # zipfile raises this for a part whose flags say that it is encrypted.
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zstd.ZstdError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as error:
        advice = "; if it is a workbook, save it again or export it as CSV" if name == "zip" else ""
        raise SettingError(f"the {name} file is damaged or cut short: {error}{advice}") from None
