"""Fixtures for the whole suite, and the rule that CI skips nothing."""

import functools
import os
import shutil
import signal
import subprocess

import pytest
from hypothesis import settings

from tests.background import Command
from tests.browser import find_chromium, open_page
from tests.harness import Testbed

SLOW = ("live", "jobs", "compare")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A developer's own settings must not reach the commands under test.
for name in [name for name in os.environ if name.startswith("AIMD_")]:
    del os.environ[name]
# Nor may a test ever find their Kubernetes cluster.
os.environ["KUBECONFIG"] = os.devnull
os.environ.pop("KUBERNETES_SERVICE_HOST", None)
# Nor may their proxy get the tests' own calls.
os.environ["no_proxy"] = ",".join(filter(None, ["127.0.0.1,localhost", os.environ.get("no_proxy")]))
# A shell ignores Ctrl-C for what it starts in the background, and the commands under test would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def succeeds(*command):
    return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0


@functools.cache
def missing(marker):
    """Why tests with this marker cannot run here, if they cannot."""
    if marker == "browser" and not find_chromium():
        return "Chromium is not installed"
    if marker == "prometheus" and not shutil.which("promtool"):
        return "Prometheus's promtool is not installed"
    if marker == "docker" and not succeeds("docker", "info"):
        return "no Docker Engine answers"
    if marker == "docker" and not succeeds("docker", "compose", "version"):
        return "Docker Compose 2 is not installed"
    if marker == "faketime" and not shutil.which("faketime"):
        return "faketime is not installed"
    if marker == "tls" and not (shutil.which("redis-server") and shutil.which("openssl")):
        return "redis-server and openssl are not both installed, and the embedded store has no TLS"
    if marker == "namespaces" and not (
        shutil.which("ip") and succeeds("unshare", "--net", "nft", "list", "tables")
    ):
        return "network namespaces need Linux, root, iproute2 and nftables"
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a process, and so do all that use Docker: two stacks at once starve each other.

    The slow ones go first, so that no process is left working alone at the end.
    """
    for item in items:
        group = "docker" if item.get_closest_marker("docker") else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: (not item.get_closest_marker("docker"), item.path.parent.name not in SLOW))


def pytest_runtest_setup(item):
    for marker in item.iter_markers():
        if reason := missing(marker.name):
            pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"in CI a skip is a failure: {report.longrepr}"
    return report


@pytest.fixture
def page():
    """A page in real Chromium. A script error on it fails the test."""
    with open_page() as page:
        yield page


@pytest.fixture
def testbed(tmp_path):
    """A running store, beside which a test starts the services that it wants."""
    with Testbed(tmp_path) as bed:
        yield bed


@pytest.fixture(scope="module")
def shared_testbed(tmp_path_factory):
    """The same, for all the tests of a file."""
    with Testbed(tmp_path_factory.mktemp("testbed")) as bed:
        yield bed


@pytest.fixture(scope="module")
def shared_dispatcher(shared_testbed):
    shared_testbed.dispatcher()
    return shared_testbed


@pytest.fixture
def bed(shared_dispatcher):
    """A dispatcher with no job and no worker."""
    yield shared_dispatcher
    print(*shared_dispatcher.log, sep="\n")
    shared_dispatcher.start_afresh()


@pytest.fixture
def background():
    commands = []

    def start(*arguments, **more):
        commands.append(Command(*arguments, **more))
        return commands[-1]

    yield start
    for command in commands:
        if command.process.poll() is None:
            command.process.terminate()
        command.process.communicate(timeout=60)
