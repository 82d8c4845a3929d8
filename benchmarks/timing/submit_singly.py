"""Our counterpart of a peer's producer: it submits COUNT jobs to URL with the Python client, one a call."""

import sys

from aimd_shared.client import Client

if __name__ == "__main__":
    with Client(sys.argv[1]) as client:
        print("ready", flush=True)
        sys.stdin.read()
        for _ in range(int(sys.argv[2])):
            client.submit()
