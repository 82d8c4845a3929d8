"""What a column's name says about its content: a time, a count, a rate, a label or something else."""

import re

_UNIT_WORDS = {
    "ns": "ns nsec nsecs nanos nano nanosecond nanoseconds",
    "us": "us µs μs usec usecs micros micro microsecond microseconds",
    "ms": "ms msec msecs millis milli millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}

TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?|\(\d+ rows?\)", re.IGNORECASE)
"""The first cell of a row that sums up the other rows."""
_ARRIVAL = re.compile(
    r"(request|job)?(arrival|arrived|arrive|scheduled|submit|submitted|submission)(at|time|timestamp|ts)?"
    r"|requestcreationtime"
)
_START = re.compile(
    r"(request|req|job|time|ts|edge)?(start|started|begin|began)(at|time|timestamp|ts|date|datetime)?(utc|unix|epoch)?"
    r"(nano)?"
)
_END = re.compile(
    r"(request|req|job|time|ts|edge)?(end|ended|finish|finished|completed|completion|stop)"
    r"(at|time|timestamp|ts|date|datetime)?(utc|unix|epoch)?"
    r"(nano)?"
)
_DURATION = re.compile(
    r"(request|req|http|total|response|exec|execution|run|e2e)?(duration|dur|latency|elapsed|took)(time)?(in)?"
    r"|(request|total|response|resp|exec|execution|run|processing|service)time|timetaken|rt"
)
_TIME = re.compile(
    r"(event|log|unix|epoch|relative|rel|start|started|created|received|sent|send|)"
    r"(time|timestamp|ts|t|datetime|date|at|offset|)(stamp|local|iso|iso8601|utc|unix|epoch|)"
)
_CREATION = re.compile(
    r"(creat(ed|ion|e)|(en)?queued?|received)(at|on|time|timestamp|ts|date|datetime)(utc)?|created"
)
_GAP = re.compile(r"(interarrival|iat|gap|delta)(time|t)?")
_COUNT = re.compile(
    r"(n|num|numberof|total|http)?(count|cnt|requests?count|requests|reqs|hits|arrivals|invocations|calls|queries)"
    r"|doccount"
)
_RATE = re.compile(r"rps|qps|tps|(request|arrival)?rate|(requests|reqs?|hits|queries)(per)?(s|sec|second)")
_MINUTE_RATE = re.compile(r"rpm|qpm|(requests|reqs?|hits|queries)(per)?(min|minute)")
_REQUESTS = r"req(uest)?s?|hits|arrivals|invocations|calls|queries"
_ENDS_AS_RATE = re.compile(
    rf"(?:^| )(?:(?:{_REQUESTS}|ops|count) per (s|sec|second|m|min|minute|h|hour)|(?:req|[rq])p([sm]))$"
)
_METRIC = {"metric", "metricname", "field", "measurement", "measure", "query", "statistic"}
_LABEL = re.compile(
    r"(http|response)?(status|code|statuscode)|id|seq|index|indexlevel0|unnamed0|row|port|pid|priority|attempts"
    r"|level|shard|partition|table|span|spandays|interval|period|year|month|day|weekday|hour|minute"
    r"|dayof(week|month|year)|dow|week(ofyear)?|quarter|(is)?(weekend|holiday)"
)
_MEASURE = re.compile(
    r"size|bytes?|length|latency|duration|elapsed|tokens|cost|cpu|memory|percent|ratio|ms|p\d\d+"
    r"|pct|bounce|conversion|revenue|utili[sz]ation|temperature"
)
_SUMMARY = re.compile(
    r"(.* )?(response time|error rate|(active|concurrent|open|unique) (users|sessions|connections))"
    r"|(.* time )?(min|max|mean|median|avg|average|std|stddev)"
)
_SERVICE = {"api", "app", "gateway", "server", "service", "svc"}
_OF_ONE_REQUEST = re.compile(
    r"size|bytes?|length|latency|duration|elapsed|status|code|tokens|id|seq|index|port|cost|work|worker|user"
    r"|priority|attempts|response|service|pid|level"
)


def words_of(name: str) -> list[str]:
    """The words of a name's last dotted part: `http.startTime (ms)` has start, time and ms."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.rstrip(".").rpartition(".")[2])
    return re.findall(r"[^\W_]+", spaced.lower())


def joined_words(name: str) -> str:
    """`http.Status-Code` gives statuscode."""
    return "".join(words_of(name))


def _stem(name: str) -> str:
    words = words_of(name)
    return "".join(words[:-1] if unit_in(name) else words)


def unit_in(name: str) -> str | None:
    return UNITS.get(words[-1]) if (words := words_of(name)) else None


def names_arrival(name: str) -> bool:
    return bool(_ARRIVAL.fullmatch(_stem(name)))


def names_creation(name: str) -> bool:
    return bool(_CREATION.fullmatch(_stem(name)))


def names_gap(name: str) -> bool:
    """Whether the column holds the time since the previous request."""
    return bool(_GAP.fullmatch(_stem(name)))


def names_start(name: str) -> bool:
    return bool(_START.fullmatch(_stem(name)))


def names_end(name: str) -> bool:
    return bool(_END.fullmatch(_stem(name)))


def names_duration(name: str) -> bool:
    return bool(_DURATION.fullmatch(_stem(name)))


def mentions_duration(name: str) -> bool:
    """Whether it may be a request's duration, or only a part of it, as `upstream_latency` may."""
    words = words_of(name.replace(".", " "))
    return bool({"duration", "latency", "elapsed"}.intersection(words) or ("time" in words and unit_in(name)))


def names_time(name: str) -> bool:
    is_plain = bool(words_of(name) and _TIME.fullmatch(_stem(name)))
    return is_plain or names_arrival(name) or names_creation(name) or names_gap(name)


def rate_unit_s(name: str) -> int | None:
    """If the name is that of a rate, its unit of time in seconds: 1 for `rps`, 60 for `rpm`."""
    joined = joined_words(name)
    return 1 if _RATE.fullmatch(joined) else 60 if _MINUTE_RATE.fullmatch(joined) else None


def says_rate(name: str) -> int | None:
    """Like `rate_unit_s`, for a longer name such as `checkout (req/s)`."""
    ending = _ENDS_AS_RATE.search(" ".join(words_of(name.replace("/", " per "))))
    return {"s": 1, "m": 60, "h": 3600}[(ending[1] or ending[2])[0]] if ending else None


def names_running_total(name: str) -> bool:
    return any(word in ("cumulative", "cumsum", "counter") for word in words_of(name)) or (
        "running total" in " ".join(words_of(name))
    )


def mentions_requests(name: str) -> bool:
    """Whether the name is about requests, and not about their errors, their duration or the like."""
    words = words_of(name.replace(".", " "))
    if any(re.fullmatch(r"err(or)?s?|fail(ed|ures?)|bucket|active|flight|pending", word) for word in words):
        return False
    is_measure = names_other_measure(name) and words[-1:] != ["count"]
    return not is_measure and any(re.fullmatch(_REQUESTS, word) for word in words)


def names_metric(name: str) -> bool:
    """Whether the column says which metric each row holds, as `metric` or `__name__` does."""
    return name.lower() == "__name__" or joined_words(name) in _METRIC


def names_label(name: str) -> bool:
    """Whether the column's numbers identify something, as a status code does, and count nothing."""
    return name == "#" or bool(_LABEL.fullmatch(joined_words(name)))


def names_other_measure(name: str) -> bool:
    """Whether the column measures something other than requests, such as bytes or latency.

    Labels in braces and a query's [window] are ignored.
    """
    words = words_of(re.sub(r"\{.*\}|\[\w+\]", "", name).replace(".", " "))
    # A histogram's count is of requests, and `cost-api` is a service.
    if "count" in words[-2:] or _SERVICE.intersection(words[-1:]):
        return False
    is_summary = bool(_SUMMARY.fullmatch(" ".join(words)))
    return is_summary or name.endswith(("%", "%)")) or any(map(_MEASURE.fullmatch, words[-3:]))


def surely_describes_one_request(name: str) -> bool:
    """True for `latency` or `user_id`. False for `cart-service` or `status 200`, which may head a series."""
    words = words_of(name)
    is_time = words[-1:] == ["time"] or names_duration(name)
    return is_time or names_label(name) or names_other_measure(name) or words[-1:] in (["id"], ["work"])


def names_count(name: str) -> bool:
    # CloudWatch puts a metric's dimensions before its name.
    return (
        name.endswith(" RequestCount")
        or bool(_COUNT.fullmatch(joined_words(name)))
        or bool(rate_unit_s(name))
    )


def may_name_count(name: str) -> bool:
    """Whether this is the generic name that metric exports give to their one column of numbers."""
    return words_of(name) in (["value"], ["sum"], ["total"])


def describes_one_request(name: str) -> bool:
    return any(_OF_ONE_REQUEST.fullmatch(word) for word in words_of(name))
