import nbformat
from nbclient import NotebookClient

from tests.harness import ROOT

FIGURE = "application/vnd.plotly.v1+json"


def test_the_example_notebook_runs_and_shows_its_tables_and_figures(tmp_path, monkeypatch):
    # A developer's own kernels and start-up files stay out of it.
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/experiments.ipynb", as_version=4)
    NotebookClient(notebook, timeout=250, resources={"metadata": {"path": ROOT / "examples"}}).execute()

    def outputs(code):
        (cell,) = (cell for cell in notebook.cells if cell.cell_type == "code" and code in cell.source)
        return cell.outputs

    def shown(code):
        return {kind: data for output in outputs(code) for kind, data in output.get("data", {}).items()}

    for code in ("run = api.run", "api.compare", "api.tune"):
        assert "<table>" in shown(code)["text/html"] and shown(code)[FIGURE]["data"]
    assert shown("grid = ")[FIGURE]["data"][0]["type"] == "heatmap"
    assert "DrainIn" in shown("api.compare")["text/html"]
    assert "on 2 cores" in "".join(output.get("text", "") for output in outputs("api.compare"))
    assert not [out for out in outputs("api.compare") if out.get("name") == "stderr"]
