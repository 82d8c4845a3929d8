"""Lists the public surface of the installed code, as a user meets it."""

import contextlib
import json
import re
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import yaml
from prometheus_client.parser import text_string_to_metric_families

from aimd_lab import api
from tests.harness import ROOT, Testbed, eventually
from tests.promises import python_surface
from tests.promises.commands import output_of
from tests.promises.listing import read_json
from tests.promises.stored import read_columns

_COMPOSE_FILES = ("docker-compose*.yml", "deploy/swarm/*.yml")
_LABELS_WITH_FIXED_VALUES = ("outcome", "source", "code")


def collect(scenarios, rebuilt_runs, scratch):
    """Commands read the folder `scenarios`. The rebuilt runs show the keys that only live runs have."""
    routes, metrics, load_summary = _running_services(scratch)
    keys, columns, presets = _written_files(scenarios, rebuilt_runs, scratch)
    trace_summary = json.loads(output_of("trace", scenarios / "replay-counts.csv", "--json"))
    schema = api.Scenario.model_json_schema()
    return {
        "commands": _commands(),
        "compose variables": _compose_variables(),
        "routes": routes,
        "metrics": metrics,
        "rules and alerts": _rules_and_alerts(),
        "keys of files": keys,
        "columns": columns,
        "keys of --json": _key_paths("load ", load_summary) | _key_paths("trace ", trace_summary),
        "scenario keys": _schema_paths("scenario", schema, schema, is_input=True),
        "policies": python_surface.policies() | presets,
        "imports": python_surface.imports(),
        "attributes": python_surface.attributes(),
    }


def _help_entries(text, heading):
    """Each entry under the headings of --help that start with this word, as its term and its description."""
    blocks = re.findall(rf"^{heading}\b.*:\n((?: .*\n?)+)", text, re.MULTILINE)
    entries = re.split(r"^  (?=\S)", "".join(blocks), flags=re.MULTILINE)[1:]
    return [(*re.split(r"\s{2,}", entry.strip(), maxsplit=1), "")[:2] for entry in entries]


def _commands(*words):
    text, command = output_of(*words, "--help"), " ".join(("aimd", *words))
    found = {command: {"requires": []}}
    for position, (_, description) in enumerate(_help_entries(text, "Arguments"), start=1):
        found[f"{command} argument {position}"] = {}
        if description.endswith("required]"):
            found[command]["requires"].append(f"argument {position}")
    for term, description in _help_entries(text, "Options"):
        # Lines wrap anywhere, even inside a default.
        notes = re.search(r"\[((?:envvar:|default:|required).*)\]$", "".join(description.split()))
        notes = dict(note.partition(":")[::2] for note in notes[1].split(";")) if notes else {}
        flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", term)
        details = {"value": not term.endswith(flags[-1])}
        if "required" in notes:
            found[command]["requires"].append(flags[0])
        else:
            details["default"] = notes.get("default")
        for flag in flags:
            found[f"{command} {flag}"] = details
            for variable in filter(None, notes.get("envvar", "").split(",")):
                found[f"{command} {flag} ${variable}"] = {}
    for name, _ in _help_entries(text, "Commands"):
        found |= _commands(*words, name)
    return found


def _compose_variables():
    found = {}
    for path in (path for pattern in _COMPOSE_FILES for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        found[name] = {}
        for variable, default in re.findall(r"\$\{(AIMD_\w+)(?::?-([^}]*))?", path.read_text()):
            # An image's tag moves with each release.
            found[f"{name} ${variable}"] = {} if variable.endswith("IMAGE") else {"default": default}
    return found


def _rules_and_alerts():
    return {
        f"{kind} {rule[kind]}": {}
        for file in ("rules.yml", "alerts.yml")
        for group in yaml.safe_load((ROOT / "prometheus" / file).read_text())["groups"]
        for rule in group["rules"]
        for kind in ("record", "alert")
        if kind in rule
    }


def _key_paths(path, value):
    found = {}
    if isinstance(value, list):
        for item in value:
            found |= _key_paths(f"{path}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            found |= {f"{path}.{key}": {}} | _key_paths(f"{path}.{key}", item)
    return found


def _schema_paths(path, schema, document, *, is_input):
    """The keys and choices of a JSON schema. What a user sends also has defaults, and keys that it needs."""
    found = {path: {}}

    def add(at, part):
        for name, details in _schema_paths(at, part, document, is_input=is_input).items():
            found[name] = found.get(name, {}) | details

    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        add(path, target)
    for alternative in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        add(path, alternative)
    if isinstance(schema.get("items"), dict):
        add(f"{path}[]", schema["items"])
    for key, part in schema.get("properties", {}).items():
        add(f"{path}.{key}", part)
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else ()):
        found[f"{path} = {choice}"] = {}
    if is_input and "properties" in schema:
        found[path]["requires"] = schema.get("required", [])
    if is_input and not isinstance(schema.get("default", {}), dict):
        found[path]["default"] = schema["default"]
    return found


def _written_files(scenarios, rebuilt_runs, scratch):
    for command, scenario, flags in (
        ("simulate", "workers.toml", "--duration 2"),
        ("model", "workers.toml", "--cycles 2"),
        ("sweep", "workers.toml", "--duration 2 --vary beta --values 0.5 --replications 1"),
        ("compare", "compare-steps.toml", "--duration 1 --seeds 1"),
    ):
        output_of(command, scenarios / scenario, *flags.split(), "--out", scratch / command)
    keys, columns = {}, {}
    for command in ("simulate", "model", "sweep", "compare"):
        for path in (scratch / command).iterdir():
            name = f"{command} {path.name}"
            keys[name] = {}
            if path.suffix == ".csv":
                columns |= {f"{name} {column}": {} for column in read_columns(path)}
    for run in (scratch / "simulate", *rebuilt_runs.values()):
        keys |= _key_paths("summary.json ", read_json(run / "summary.json"))
    comparison = read_json(scratch / "compare" / "comparison.json")
    presets = {f"preset {point['policy']}": {} for point in comparison["points"]}
    return keys | _key_paths("comparison.json ", comparison), columns, presets


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class _EmptyEngine(BaseHTTPRequestHandler):
    """A Docker Engine with no containers, which is all that the actuator needs to serve its metrics."""

    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"ApiVersion": "1.44"}' if self.path.endswith("/version") else b"[]")

    def log_message(self, *_): ...


def _running_services(scratch):
    ports = {name: _free_port() for name in ("worker", "load", "actuator")}
    (scratch / "store").mkdir()
    with contextlib.ExitStack() as stack:
        engine = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), _EmptyEngine))
        threading.Thread(target=engine.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(engine.shutdown)
        http = stack.enter_context(httpx.Client(trust_env=False, timeout=30))
        bed = stack.enter_context(Testbed(scratch / "store"))
        # CPU mode has every metric of the other modes, and one more.
        bed.worker("a", cpu_cost=0.001, metrics_port=ports["worker"])
        bed.service(
            "actuator",
            {"project": "none", "metrics_port": ports["actuator"]},
            env={"DOCKER_HOST": f"tcp://127.0.0.1:{engine.server_port}", "DOCKER_TLS_VERIFY": ""},
        )
        bed.dispatcher()
        bed.wait_for_workers("a")
        flags = f"--url {bed.url} --rate 50 --json --metrics-port {ports['load']}".split()
        command = [sys.executable, "-P", "-m", "aimd_lab", "load", *flags]
        load = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(load.kill)
        # Some series appear only once a cycle has ended.
        eventually(lambda: (worker := bed.workers().get("a")) and worker["served"] and worker["w_bound"])
        routes, metrics = _described_routes(http, bed.url) | _answers(http, bed.url), {}
        urls = {name: f"http://127.0.0.1:{port}" for name, port in ports.items()} | {"dispatcher": bed.url}
        for service, url in urls.items():
            metrics |= _metrics(service, eventually(lambda url=url: _scrape(http, url)))
            for path in ("/metrics", "/healthz", "/livez"):
                if http.get(url + path).status_code != 404:
                    routes[f"{service}: GET {path}"] = {}
        load.terminate()
        return routes, metrics, json.loads(load.communicate(timeout=30)[0])


def _scrape(http, url):
    with contextlib.suppress(httpx.TransportError):
        return http.get(f"{url}/metrics").text


def _metrics(service, text):
    found = {}
    for family in text_string_to_metric_families(text):
        if family.name.startswith("aimd_"):
            name = f"{service}: {family.name}{'_total' * (family.type == 'counter')}"
            found[name] = {"type": family.type}
            for label, value in (pair for sample in family.samples for pair in sample.labels.items()):
                shown = f"{label}={value}" if label in _LABELS_WITH_FIXED_VALUES else label
                found[f"{name}{{{shown}}}"] = {}
    return found


def _described_routes(http, url):
    document, found = http.get(f"{url}/openapi.json").json(), {}

    def add_body(name, message, is_input):
        schema = message.get("content", {}).get("application/json", {}).get("schema", {})
        found.update(_schema_paths(name, schema, document, is_input=is_input))

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            query = [one for one in operation.get("parameters", ()) if one["in"] != "path"]
            found[route] = {"requires": [one["name"] for one in query if one.get("required")]}
            for one in query:
                found |= _schema_paths(f"{route} ?{one['name']}", one["schema"], document, is_input=True)
            if "requestBody" in operation:
                add_body(f"{route} body", operation["requestBody"], True)
            for status, answer in operation["responses"].items():
                add_body(f"{route} {status}", answer if status.startswith("2") else {}, False)
    return found


def _answers(http, url):
    """The routes write their own JSON, so the description alone does not prove what they send."""
    found = {}
    for route, path, body in (
        ("POST /jobs", "/jobs", {"payload": 1, "id": "one"}),
        ("POST /jobs/batch", "/jobs/batch", {"jobs": [{"payload": 2}]}),
        ("GET /jobs/{id}", "/jobs/one", None),
        ("GET /jobs/{id}", "/jobs/unknown", None),
        *((f"GET {path}", path, None) for path in ("/state", "/clock", "/records", "/healthz", "/livez")),
        *((f"GET {path}", path, None) for path in ("/", "/docs")),
    ):
        answer = http.request(route.split()[0], url + path, json=body)
        name = f"{route} sends {answer.status_code}"
        found[name] = {}
        if "json" in answer.headers.get("Content-Type", ""):
            found |= _key_paths(f"{name} ", answer.json())
    return found
