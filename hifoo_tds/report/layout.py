"""The report's document, and the pieces that lay it out. All text is escaped here."""

import base64
import logging
from collections.abc import Callable, Iterable
from html import escape
from io import BytesIO

from ..model.errors import collected_doubts
from .canvas import Axes, matplotlib_module
from .notebook import notes_html

logger = logging.getLogger(__name__)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 66rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: .3rem 0 .8rem }
h2 { font-size: 1.25rem; margin: 2rem 0 .6rem; border-bottom: 1px solid #d0d7de }
h3 { font-size: 1rem; margin: 1rem 0 .3rem }
.verdict { font-size: 1.15rem; padding: .7rem 1rem; border-left: .4rem solid; margin: 0 }
.good { background: #e6f6ea; border-color: #1a7f37 }
.doubtful, .note { background: #fff6dc; border-color: #b07d00 }
.bad { background: #ffebe9; border-color: #cf222e }
.note { padding: .4rem .8rem; margin: .5rem 0 }
.grid { display: grid; gap: .5rem 2rem;
        grid-template-columns: repeat(auto-fill, minmax(min(100%, 24rem), 1fr)) }
.grid > * { min-width: 0 }
.scroll, pre { overflow-x: auto; overflow-wrap: normal }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
.facts { width: 100% }
.facts th, .facts td { text-align: left; vertical-align: top; padding: .25rem .8rem .25rem 0;
                       border-bottom: 1px solid #eaeef2 }
.facts th, figcaption, small { font-weight: 400; color: #57606a }
.facts [scope=col] { font-weight: 600; color: inherit }
.facts th, .facts td { overflow-wrap: break-word }
.goals { margin-top: 1rem }
.goals td { white-space: nowrap }
.goals [scope=row] { color: inherit; overflow-wrap: anywhere }
@media (max-width: 34rem) {
  .facts { font-size: .85rem }
  .facts th, .facts td { padding-right: .5rem }
  .goals tr { display: grid; grid-template-columns: 35% 30% 15% 20% }
  .goals th:first-child { grid-column: 1 / -1; border: 0; padding-bottom: 0; font-weight: 600 }
}
.matrix table { border-inline: 2px solid #57606a }
.matrix td { text-align: right; padding: .1rem .5rem; white-space: nowrap }
figure { margin: .6rem 0 }
figcaption { font-size: .9rem }
img { width: 100%; height: auto }
pre { background: #f6f8fa; padding: .8rem; margin: 0; font-size: .82rem; user-select: all }
"""


def document(title: str, parts: Iterable[str]) -> str:
    """Return the whole page."""
    body = "\n".join(filter(None, parts))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
</body>
</html>
"""


def section(heading: str, *parts: str) -> str:
    """Return the parts under a heading, or nothing if they are empty."""
    return f"<h2>{escape(heading)}</h2>{''.join(parts)}" if any(parts) else ""


def headed(heading: str, part: str) -> str:
    """Return a part under a small heading, or nothing if it is empty."""
    return part and f"<h3>{escape(heading)}</h3>{part}"


def remark(text: str) -> str:
    """Return a paragraph in small print."""
    return text and f"<p><small>{escape(text)}</small></p>"


def grid(cells: Iterable[str]) -> str:
    """Return cells that stand side by side where there is room."""
    inner = "".join(f"<div>{cell}</div>" for cell in cells if cell)
    return inner and f'<div class="grid">{inner}</div>'


def figure(caption: str, draw: Callable[[Axes], object], rows: int = 1) -> str:
    """Return a plot as an image under its caption."""

    def build() -> str:
        canvas = matplotlib_module("figure").Figure(figsize=(5.0, 3.5), layout="constrained")
        draw(canvas.subplots(rows, sharex=True))
        canvas.savefig(image := BytesIO(), format="svg")
        data = base64.b64encode(image.getvalue()).decode()
        return f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{data}">'

    return f"<figure><figcaption>{escape(caption)}</figcaption>{attempt(build)}</figure>"


def attempt(build: Callable[[], str]) -> str:
    """Return a part of the page with its doubts, or the reason that it is missing."""
    with collected_doubts() as doubts:
        try:
            part = build()
        except Exception as error:  # The controller must reach the page whatever else fails.
            logger.debug("a part of the report failed", exc_info=True)
            part = notes_html([f"This could not be computed: {error}"])
    return part + notes_html(doubts)
