import pytest

from aimd_lab.traces import read_trace
from aimd_shared.scenario.workload import TraceOptions


@pytest.fixture
def write(tmp_path):
    def to_new_file(content):
        path = tmp_path / f"trace{len(list(tmp_path.iterdir()))}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return to_new_file


@pytest.fixture
def read(write):
    return lambda content, **options: read_trace(write(content), TraceOptions.parse(options))
