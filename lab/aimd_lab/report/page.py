"""One offline HTML page from the blocks in page.html. Every block escapes the text that it is given."""

from collections.abc import Callable, Iterable
from pathlib import Path

import plotly.graph_objects as go
from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from aimd_lab.analysis.wording import printable
from aimd_lab.runs.files import replacing

Html = Markup

_ASSETS = Path(__file__).parent
_environment = Environment(
    loader=FileSystemLoader(_ASSETS),
    autoescape=True,
    finalize=lambda text: text if isinstance(text, Html) else printable(text),
)
_blocks: dict[str, Callable[..., Html]] = vars(_environment.get_template("page.html").module)
banner, notices, section, paragraph, finding, folded, grid, tiles, table = (
    _blocks[name]
    for name in ("banner", "notices", "section", "paragraph", "finding", "folded", "grid", "tiles", "table")
)


def write_page(path: Path, title: str, subtitle: str, blocks: Iterable[Html], kind: str = "run") -> None:
    blocks = list(blocks)
    style, script = (Html((_ASSETS / name).read_text("utf-8")) for name in ("page.css", "page.js"))
    scripts = [Html(get_plotlyjs()), script] if any('class="plot"' in block for block in blocks) else []
    with replacing(path, kind) as file:
        file.write(_blocks["document"](title, subtitle, blocks, style, scripts))


def plot(title: str, drawing: go.Figure, caption: str = "") -> Html:
    """Drawn when it scrolls into view. Pass users' text inside `drawing` through `charts.label`."""
    return _blocks["plot"](title, Html(drawing.to_json().replace("<", "\\u003c")), caption)
