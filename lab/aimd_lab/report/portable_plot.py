"""A plotly figure that a notebook keeps when it is exported to HTML.

Plotly itself gives a notebook only JSON, which a Jupyter extension draws and `nbconvert` drops. This adds an
HTML version beside it. The first one in a session carries plotly.js, so that the export also works offline.
"""

import json
import secrets
from typing import Any, ClassVar

import plotly.graph_objects as go
import plotly.io as pio
from plotly.offline import get_plotlyjs, get_plotlyjs_version

_JSON_ONLY_RENDERERS = {"plotly_mimetype", "jupyterlab", "nteract", "vscode"}
# If the output that carried plotly.js has since been cleared, the script fetches it.
_HTML = """<div id="{id}"></div><script>(() => {{
  const draw = () => Plotly.newPlot("{id}", {{ ...{data}, config: {{ responsive: true, displaylogo: false }} }});
  const start = () => window.Plotly ? draw() : document.head.append(Object.assign(
    document.createElement("script"), {{ src: "https://cdn.plot.ly/plotly-{version}.min.js", onload: draw }}));
  document.readyState === "loading" ? addEventListener("DOMContentLoaded", start) : start();
}})();</script>"""  # noqa: E501


class PortablePlot(go.Figure):  # type: ignore[misc]
    _library_was_sent: ClassVar[bool] = False

    def show(self, *arguments: Any, **options: Any) -> None:
        if arguments or options or not _renders_only_json():
            super().show(*arguments, **options)
            return
        from IPython.display import display

        data = self.to_json()
        html = _HTML.format(
            id=f"plot-{secrets.token_hex(8)}",
            data=data.replace("<", "\\u003c"),
            version=get_plotlyjs_version(),
        )
        if not PortablePlot._library_was_sent:
            PortablePlot._library_was_sent = True
            html = f"<script>{get_plotlyjs()}</script>{html}"
        show: Any = display
        show({"application/vnd.plotly.v1+json": json.loads(data), "text/html": html}, raw=True)

    def _ipython_display_(self) -> None:
        if _renders_only_json() and pio.renderers.render_on_display:
            self.show()
        else:
            super()._ipython_display_()


def _renders_only_json() -> bool:
    """False if the user or their platform has chosen another renderer, which is then left in charge."""
    return set(pio.renderers.default.split("+")) <= _JSON_ONLY_RENDERERS
