"""Fleets and scenarios for the tests of scaling."""

from aimd_lab import api
from aimd_shared.control import Fleet, Replica, Scale, ScalingPolicy, ScalingSpec
from aimd_shared.control.registry import make_scaling

CAPACITY = 100


def scaler(name, least=1, most=1000, startup=0, **options):
    return make_scaling(name, ScalingSpec(CAPACITY, startup, least, most), options)


def fleet(now, wanted, percents=None, unfinished=0, arrived=0, request_s=0.0):
    """Replicas that have been this busy since time 0. By default all that are wanted are ready, and idle."""
    percents = [0] * wanted if percents is None else percents
    ready = [Replica(str(n), now, 0, percent * now, percent * now) for n, percent in enumerate(percents)]
    return Fleet(now, wanted, ready, arrived, unfinished, unfinished, request_s)


def scenario(scaling, steps=((0, 10),), duration=60, count=2, spacing="even", **more):
    load = {"kind": "steps", "steps": [list(step) for step in steps], "spacing": spacing}
    workers = [{"alpha": 10, "beta": 0.5, "max_rate": 10, "count": count}]
    return api.parse_scenario(
        {"duration": duration, "load": load, "workers": workers, "scaling": scaling} | more
    )


def changes(run):
    return [(decision.time_s, decision.after) for decision in api.analyse(run).scaling.decisions]


class Script(ScalingPolicy):
    """Sets the count at given whole seconds."""

    def __init__(self, spec, counts=(), reason="scripted"):
        super().__init__(spec)
        self.counts, self.reason = dict(counts), reason

    def decide(self, seen):
        return Scale(self.counts.get(seen.now), self.reason)


class Returns(ScalingPolicy):
    def __init__(self, spec, value):
        super().__init__(spec)
        self.value = value

    def decide(self, seen):
        return self.value


def scripted(*counts, reason="scripted", **more):
    options = {"counts": [list(count) for count in counts], "reason": reason}
    return {"policy": "tests.scaling.fleets:Script", "min": 0, "options": options, **more}


class Follower(ScalingPolicy):
    """A replica for each unfinished request."""

    def decide(self, seen):
        return Scale(seen.unfinished, f"{seen.unfinished} unfinished")


class OneMoreForAMoment(ScalingPolicy):
    """Adds a replica, and takes it away once it has served."""

    first = None

    def decide(self, seen):
        if self.first is None:
            self.first = seen.wanted
            return Scale(seen.wanted + 1, "one more")
        served = len(seen.ready) > self.first and seen.ready[-1].served
        return Scale(self.first if served else None, "it has served")
