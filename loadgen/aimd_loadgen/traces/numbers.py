"""Numbers as people write them, with either decimal mark and with grouped digits."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

from aimd_loadgen.traces.source import option
from aimd_shared.errors import SettingError, shown

_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d{1,2})?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if len(text) < 64 and form.fullmatch(text)]


def is_number(text: str) -> bool:
    return bool(_marks_that_fit(unicodedata.normalize("NFKC", text)))


class Numbers:
    """Reads one column. Its decimal mark is settled when a cell first needs it."""

    def __init__(
        self, decimal: str | None, cells: Callable[[], Iterable[str]], *, point_may_group: bool
    ) -> None:
        self._decimal = decimal
        self._cells = cells
        self._point_may_group = point_may_group

    def __call__(self, text: str) -> Decimal:
        if text.isdecimal() and len(text) < 64:
            return Decimal(text)
        text = unicodedata.normalize("NFKC", text)
        if self._decimal is None and ("." in text or "," in text) and is_number(text):
            self._decimal = self._settle(text)
        mark = self._decimal or "."
        if len(text) >= 64 or not _FORMS[mark].fullmatch(text):
            clash = f" with the decimal mark {mark!r}" if is_number(text) else ""
            raise SettingError(f"{shown(text)} is not a number{clash}")
        return Decimal(text.translate(_TO_PLAIN[mark]))

    def _settle(self, doubtful: str) -> str:
        for cell in self._cells():
            if len(marks := _marks_that_fit(unicodedata.normalize("NFKC", cell))) == 1:
                return marks[0]
        if "," not in doubtful and not self._point_may_group:
            return "."
        raise SettingError(
            f"{shown(doubtful)} may be a fraction or thousands; set {option('decimal')} to '.' or ','"
        )
