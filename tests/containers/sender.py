"""Submits ten jobs a second until its input closes, and then prints what became of them, as JSON.

It runs as a program, since only a process in the node's network can reach a Service: sender.py URL TOKEN
"""

import collections
import json
import select
import sys

from aimd_shared.client import Client

with Client(sys.argv[1], token=sys.argv[2], retry_for=180) as client:
    jobs = []
    while not select.select([sys.stdin], [], [], 0.1)[0]:
        jobs.append(client.submit())
    print(json.dumps(collections.Counter(client.get(job, wait=120).state for job in jobs)))
