import pytest

from tests.promises import stored
from tests.promises.listing import RELEASES


@pytest.fixture(scope="session", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of each release in turn."""
    return request.param


@pytest.fixture(scope="session")
def rebuilt_runs(release, tmp_path_factory):
    return stored.rebuild_runs(release, tmp_path_factory.mktemp("runs"))
