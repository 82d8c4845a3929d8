"""A small web service to profile. Each request computes a little, and then waits as if on a database.

gunicorn --chdir examples/service --workers 4 --bind 127.0.0.1:8080 --pid "$PWD/gunicorn.pid" app:app
"""

import hashlib
import random
import time


def app(environ, start_response):
    digest = hashlib.pbkdf2_hmac("sha256", environ["PATH_INFO"].encode(), b"salt", 5000).hex()
    time.sleep(random.gammavariate(2, 0.025))
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [digest.encode()]
