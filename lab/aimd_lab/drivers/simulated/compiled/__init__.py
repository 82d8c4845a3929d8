"""The simulator's fast path: `[service]` replicas behind a stock load balancer, compiled with Numba.

Requests are served in compiled code. An autoscaler stays the Python class that it is everywhere else, and is
asked between the compiled steps. For the same arrivals and draws, every time equals the event loop's.

Numba is slow to import, so only a run that takes this path imports the modules that use it.
"""
