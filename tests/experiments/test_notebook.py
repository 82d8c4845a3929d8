import nbformat
import pytest
from nbclient import NotebookClient
from nbconvert import HTMLExporter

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
        assert "<table>" in "".join(shown(code, "text/html")) and shown(code, PLOT)[0]["data"]
    assert shown("grid = ", PLOT)[-1]["data"][0]["type"] == "heatmap"
    assert "DrainIn" in "".join(shown("api.compare", "text/html"))
    assert "on 2 cores" in "".join(output.get("text", "") for output in outputs("api.compare"))
    assert not [out for out in outputs("api.compare") if out.get("name") == "stderr"]


@pytest.mark.browser
def test_its_export_to_html_draws_every_plot_offline(notebook, page, tmp_path):
    plots = sum(PLOT in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ()))
    exported = tmp_path / "notebook.html"
    # The template would fetch these three libraries, which no plot needs.
    offline = {"require_js_url": "data:,", "mathjax_url": "data:,", "mermaid_js_url": "data:,"}
    exported.write_text(HTMLExporter(**offline).from_notebook_node(notebook)[0], encoding="utf-8")
    page.route("http*://**", lambda route: route.abort())
    # With a network the page has require.js, and a library must not hand itself to that.
    page.add_init_script("window.define = Object.assign(() => { throw Error('define'); }, { amd: {} })")
    # It draws all its plots before it has loaded.
    page.goto(exported.as_uri(), timeout=200_000)
    assert page.locator(".js-plotly-plot").count() == plots > 5
    for plot in page.locator(".js-plotly-plot").all():
        plot.locator(".trace path, .hm image").first.wait_for(state="attached")
    assert exported.stat().st_size < 10e6
