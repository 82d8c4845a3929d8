"""How the leading dispatcher tells the other services the traits of its admission policy."""

from functools import lru_cache

import msgspec

from aimd_shared.control.registry import built_in_traits
from aimd_shared.control.traits import AdmissionTraits


def encode_traits(name: str, traits: AdmissionTraits) -> str:
    return msgspec.json.encode({name: traits}).decode()


@lru_cache(maxsize=16)
def decode_traits(name: str | None, stored: str | None) -> AdmissionTraits:
    """A leader of an older release stores only its policy's name, and leaves the last leader's traits behind.

    So stored traits count only if they are filed under the name that is in force.
    """
    by_name = msgspec.json.decode(stored or "{}", type=dict[str, AdmissionTraits])
    traits: AdmissionTraits = by_name.get(name or "") or built_in_traits("admission", name or "")
    return traits
