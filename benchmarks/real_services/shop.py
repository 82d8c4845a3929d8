"""A page for gunicorn's synchronous workers: from a cache, or after one to four queries."""

import functools
import http.client
import json
import os
import random

import jinja2

PAGE = jinja2.Template("<ul>{% for row in rows %}<li>{{ row.name | e }}: {{ row.price }}{% endfor %}</ul>")


@functools.cache
def database():
    return http.client.HTTPConnection("127.0.0.1", int(os.environ["DATABASE_PORT"]))


def query():
    database().request("GET", "/query")
    return json.load(database().getresponse())


def app(_environ, start_response):
    cached = random.random() < 0.2
    rows = [] if cached else [row for _ in range(random.randint(1, 4)) for row in query()]
    start_response("200 OK", [("Content-Type", "text/html")])
    return [PAGE.render(rows=rows).encode()]
