"""Numbers as people write them, with either decimal mark and with grouped digits."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

from aimd_shared.errors import SettingError, shown
from aimd_shared.workload.traces.advice import NeedsOption

_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d{1,2})?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}

_FACTORS = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "Mil": 10**6, "Bil": 10**9}
_PER_S = {
    "s": 1,
    "sec": 1,
    "second": 1,
    "m": 60,
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
}
_THINGS = r"req(?:uest)?s?|hits?|calls?|ops?|queries|events?|counts?|evt|msg|rec|rd|wr|[crq]"
_FORMATTED = re.compile(
    rf"(?P<number>[\d.,]+?) ?(?P<factor>Mil|Bil|[kKM])? ?"
    rf"(?i:(?:{_THINGS})? ?(?:/ ?|per )(?P<per>{'|'.join(_PER_S)})"
    r"|(?:req|[rqcotw])p(?P<short>[sm])|requests?|reqs?|hits?|calls?)?"
)
"""As Grafana formats a count or a rate: 1.2K req/s."""
_WITH_ANY_UNIT = re.compile(r"[\d.,]+ ?(?:%|[^\W\d_]{1,5}(?:/\w{1,3})?)")


def split_figure(text: str) -> tuple[str, int, int | None]:
    """Splits "1.2K req/s" into its number, its multiplier and, for a rate, its unit of time in seconds."""
    if text[-1:].isdigit() or not (match := _FORMATTED.fullmatch(unicodedata.normalize("NFKC", text)[:64])):
        return text, 1, None
    per = (match["per"] or match["short"] or "").lower()
    return match["number"], _FACTORS[match["factor"] or ""], _PER_S.get(per)


def rate_in(text: str) -> int | None:
    return split_figure(text)[2]


def is_figure(text: str) -> bool:
    """Whether the text is a number, with or without a unit."""
    return is_number(split_figure(text)[0]) or bool(_WITH_ANY_UNIT.fullmatch(text) and " " in text)


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if len(text) < 64 and form.fullmatch(text)]


def is_number(text: str) -> bool:
    return bool(_marks_that_fit(unicodedata.normalize("NFKC", text)))


class Numbers:
    """Parses the numbers of one column. It works out the decimal mark when a cell first needs one."""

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
        mark, other = (".", ",") if "." in doubtful else (",", ".")
        raise NeedsOption(
            f"{shown(doubtful)} may be a fraction or thousands",
            ("if it is thousands", "decimal", other),
            ("if it is a fraction", "decimal", mark),
        )
