"""schemathesis makes requests, valid and not, from the dispatcher's own OpenAPI document."""

import subprocess
import sys
from pathlib import Path

SETTINGS = """
# With no worker, a wait for a job would take its full time.
parameters = {"query.wait" = 0.01}

[checks]
enabled = false
not_a_server_error.enabled = true
status_code_conformance.enabled = true
content_type_conformance.enabled = true
response_schema_conformance.enabled = true

# Jobs wait with no worker, so after a while the right answer is 503.
[[operations]]
include-path = "/healthz"
checks.not_a_server_error.expected-statuses = [200, 405, 503]

# schemathesis rewrites a tuple's prefixItems to an older form, and then rejects that.
[[operations]]
include-path = "/records"
checks.response_schema_conformance.enabled = false
"""


def test_no_request_gets_a_500_or_an_answer_that_the_spec_does_not_describe(testbed, tmp_path):
    testbed.dispatcher(token="secret")
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    command = [
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{testbed.url}/openapi.json"),
        *("--header", "Authorization: Bearer secret", "--phases", "coverage,fuzzing"),
        *("--max-examples", "15", "--seed", "1", "--suppress-health-check", "all", "--no-color"),
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert result.returncode == 0, result.stdout + result.stderr
    assert testbed.client.state()["jobs"]["accepted"] > 10
    assert not any("Traceback" in line for line in testbed.log)
