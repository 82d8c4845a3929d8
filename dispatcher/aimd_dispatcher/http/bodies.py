"""The bodies of the job API, and their checks."""

import codecs
import re
import secrets
from itertools import accumulate
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta

from aimd_dispatcher.refusal import Refusal
from aimd_dispatcher.settings import Limits
from aimd_shared.records import MAX_DEADLINE_S
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS
from aimd_shared.store.entry import Ticket

MAX_ID_LENGTH = 200
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"', re.DOTALL)
_LONE_SURROGATE = re.compile(rb"\\ud[89ab]..(?!\\ud[c-f])|(?<!\\ud[89ab]..)\\ud[c-f]..", re.IGNORECASE)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))

Body = TypeVar("Body")
JobId = Annotated[
    str,
    Meta(
        min_length=1,
        max_length=MAX_ID_LENGTH,
        description="Sending an id again makes no second job. No control characters, and not . or ..",
    ),
]


class JobRequest(msgspec.Struct, forbid_unknown_fields=True):
    payload: Annotated[msgspec.Raw, Meta(description="Any JSON. The handler receives it.")]
    id: JobId | None = None
    size: Annotated[float, Meta(gt=0, le=1000, description="Its service takes size / γ seconds.")] = 1.0
    scheduled: (
        Annotated[
            float, Meta(ge=0, le=1e11, description="When a load generator meant to send it, by /clock.")
        ]
        | None
    ) = None
    deadline: (
        Annotated[
            float,
            Meta(gt=0, le=MAX_DEADLINE_S, description="Seconds from now. It fails unless it starts by then."),
        ]
        | None
    ) = None


class BatchRequest(msgspec.Struct, forbid_unknown_fields=True):
    jobs: list[JobRequest]
    partial: Annotated[
        bool, Meta(description="Store those that the overload policy lets in, if not all.")
    ] = False


class ScaleRequest(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    workers: Annotated[int, Meta(ge=0, le=MAX_LOCAL_WORKERS)]
    remove: Annotated[list[str], Meta(max_length=MAX_LOCAL_WORKERS)] = []
    """Workers to stop, by name. If the count needs more to go, the newest do."""


class Accepted(msgspec.Struct):
    id: str


class BatchAccepted(msgspec.Struct, omit_defaults=True):
    ids: list[str]
    refused: list[str] = []


class Problem(msgspec.Struct):
    detail: str


def decode(body: bytes, kind: type[Body]) -> Body:
    try:
        return msgspec.json.decode(body.removeprefix(codecs.BOM_UTF8).decode(), type=kind)
    except UnicodeDecodeError:
        raise Refusal(400, "the body is not UTF-8") from None
    except msgspec.ValidationError as error:
        hint = "; a deadline is in seconds from now" * str(error).endswith(".deadline`")
        raise Refusal(422, f"{error}{hint}") from None
    except msgspec.DecodeError as error:
        # msgspec reports a lone surrogate as truncated input, which would mislead.
        lone = _LONE_SURROGATE.search(body)
        cause = f"{lone[0].decode(errors='replace')} is half of a surrogate pair" if lone else error
        raise Refusal(400, f"the body is not JSON: {cause}") from None
    except RecursionError:
        raise Refusal(422, "the body is nested too deeply; see the dispatcher's --max-depth") from None


def is_valid_id(job_id: str) -> bool:
    # Clients and proxies remove "." and ".." from a URL's path, so a job with such an id could not be read.
    return (
        len(job_id) <= MAX_ID_LENGTH
        and job_id not in ("", ".", "..")
        and (job_id.isprintable() or not _CONTROL_CHARACTER.search(job_id))
    )


def to_tickets(requests: list[JobRequest], limits: Limits) -> tuple[list[Ticket], list[str]]:
    """Check the jobs against the limits, and return their tickets and their payloads."""
    # A batch larger than the whole queue would otherwise be told to try again for ever.
    for limit, flag in ((limits.max_batch, "--max-batch"), (limits.max_queue, "--max-queue")):
        if len(requests) > limit:
            raise Refusal(413, f"the batch has {len(requests):,} jobs; the limit is {limit:,} ({flag})")
    stem = secrets.token_hex(10)
    tickets, payloads = [], []
    for index, request in enumerate(requests):
        job_id, payload = request.id, bytes(request.payload)
        if job_id is None:
            job_id = f"{stem}{index:x}"
        elif not is_valid_id(job_id):
            raise Refusal(422, f"id {job_id!r} has a control character, or is . or ..")
        if len(payload) > limits.max_depth and _deeper_than(payload, limits.max_depth):
            raise Refusal(422, f"the payload is nested more than {limits.max_depth} deep (--max-depth)")
        scheduled = "" if request.scheduled is None else f"{request.scheduled:.6f}"
        deadline = "" if request.deadline is None else repr(request.deadline)
        tickets.append(Ticket(job_id, "", scheduled, repr(request.size), deadline=deadline))
        payloads.append(payload.decode())
    return tickets, payloads


def _deeper_than(document: bytes, limit: int) -> bool:
    if document.count(b"[") + document.count(b"{") <= limit:
        return False
    brackets = _STRING.sub(b"", document).translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > limit
