from aimd_shared.scenario import parse_scenario

POISSON = parse_scenario(
    {
        "duration": 10,
        "load": {"kind": "poisson", "rate": 40},
        "workers": [{"alpha": 10, "beta": 0.5, "count": 2}],
    }
)
SCALED = parse_scenario(
    {
        "duration": 120,
        "load": {"kind": "steps", "steps": [[0, 3], [40, 12], [80, 3]], "spacing": "random"},
        "workers": [{"alpha": 10, "beta": 0.5, "max_rate": 4, "count": 2}],
        "scaling": {"policy": "hpa", "startup": 10, "max": 10},
    }
)
OVERLOADED = parse_scenario(
    {
        "duration": 10,
        "load": {"kind": "poisson", "rate": 80},
        "workers": [{"alpha": 20, "beta": 0.5, "max_rate": 20, "count": 2}],
        "client": {"timeout": 1.0},
    }
)
