"""A client for the job API, blocking or async.

with Client("http://127.0.0.1:8000") as client:
    print(client.result(client.submit({"n": 3})))
"""

from aimd_shared.client.answers import Job, JobFailed, JobPage, QueueFull, Refused, Unreachable
from aimd_shared.client.asynchronous import AsyncClient
from aimd_shared.client.blocking import Client

__all__ = ["AsyncClient", "Client", "Job", "JobFailed", "JobPage", "QueueFull", "Refused", "Unreachable"]
