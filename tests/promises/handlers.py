import json
import os
import time


def obey(payload):
    """Leaves a job in the state that its payload asks for."""
    order = payload.get("do") if isinstance(payload, dict) else None
    if order == "raise":
        raise ValueError("no\tgood:\nλ")
    if order == "hang":
        time.sleep(10)
    return payload


def tally(payload):
    with open(os.environ["TALLY"], "a") as file:
        print(json.dumps(payload), file=file)
    return payload
