import nbformat
import pytest
from nbclient import NotebookClient

from tests.harness import ROOT

PLOT = "application/vnd.plotly.v1+json"


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    """The example notebook, after it has run."""
    notebook = nbformat.read(ROOT / "examples/experiments.ipynb", as_version=4)
    with pytest.MonkeyPatch.context() as patch:
        # A developer's own kernels and start-up files stay out of it.
        for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
            patch.setenv(name, str(tmp_path_factory.mktemp(name)))
        NotebookClient(notebook, timeout=250, resources={"metadata": {"path": ROOT / "examples"}}).execute()
    return notebook


def test_the_example_notebook_runs_and_shows_its_tables_and_plots(notebook):
    def outputs(code):
        (cell,) = (cell for cell in notebook.cells if cell.cell_type == "code" and code in cell.source)
        return cell.outputs

    def shown(code, kind):
        return [output["data"][kind] for output in outputs(code) if kind in output.get("data", {})]

    for code in ("run = api.run", "api.compare", "api.tune"):
        assert "<table>" in shown(code, "text/html")[0] and shown(code, PLOT)[0]["data"]
    assert shown("grid = ", PLOT)[-1]["data"][0]["type"] == "heatmap"
    assert "DrainIn" in shown("api.compare", "text/html")[0]
    assert "on 2 cores" in "".join(output.get("text", "") for output in outputs("api.compare"))
    assert not [out for out in outputs("api.compare") if out.get("name") == "stderr"]
