"""Behind a proxy that strips a path prefix, the browser must be sent nowhere outside that prefix."""

import re
from urllib.parse import urljoin

import httpx

OUTSIDE = "https://proxy.invalid/aimd/"


def test_the_docs_page_finds_its_document_and_that_the_api(testbed):
    url = testbed.dispatcher().url
    (document,) = re.findall(r"url: '(.*)'", httpx.get(f"{url}/docs").text)
    assert urljoin(OUTSIDE + "docs", document) == OUTSIDE + "openapi.json"
    (server,) = httpx.get(f"{url}/openapi.json").json()["servers"]
    assert urljoin(OUTSIDE + "openapi.json", server["url"]) == OUTSIDE
