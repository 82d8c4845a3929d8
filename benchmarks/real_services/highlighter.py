"""A CPU-bound service: it colours a piece of Python source with Pygments."""

import argparse
import inspect
import random

import pygments
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

LINES = inspect.getsource(argparse).splitlines(keepends=True)
LEXER, FORMATTER = PythonLexer(), HtmlFormatter()


def app(_environ, start_response):
    first = random.randrange(len(LINES) - 200)
    source = "".join(LINES[first : first + random.randint(30, 150)])
    start_response("200 OK", [("Content-Type", "text/html")])
    return [pygments.highlight(source, LEXER, FORMATTER).encode()]
