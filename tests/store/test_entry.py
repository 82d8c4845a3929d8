"""A job's entry can gain a field without a new format."""

from collections import namedtuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aimd_shared.store import entry
from aimd_shared.store.entry import Head, Ticket, decode_entry

HEAD = Head("done", "ab12", "w1", "1.0", "2.0", "3.0", "1")
STORED = "a\t0.5\t0.5\t1.0\t0\t0"


class Grown(
    namedtuple("Grown", [*Ticket._fields, "tag"], defaults=[*Ticket._field_defaults.values(), "none"])
):
    encode, decode = Ticket.encode, staticmethod(Ticket.decode)


@given(st.text(st.characters(codec="utf-8")))
def test_a_later_field_holds_any_text_and_older_entries_get_its_default(tag):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(entry, "Ticket", Grown)
        assert Grown.decode(STORED).tag == "none"
        text = Grown.decode(STORED)._replace(tag=tag).encode()
        assert "\n" not in text
        assert decode_entry(f"{HEAD.encode()}{text}\t[1,\t2]")[1:] == (
            Grown.decode(STORED)._replace(tag=tag),
            "[1,\t2]",
        )
    assert Ticket.decode(text) == Ticket.decode(STORED)
