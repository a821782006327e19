"""The look of every plot and page. It is set on each figure, so matplotlib's global settings stay as they are."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from swarmframe.base.arrays import Floats
from swarmframe.experiments.output import writing
from swarmframe.scene import palette

INK, MUTED, GRID = (tuple(colour.tolist()) for colour in (palette.INK, palette.MUTED, palette.GRID))
ROUNDING = 1e-16  # smaller errors, and zero, are drawn here
_MARGINS = {"left": 0.8, "right": 0.2, "top": 0.42, "bottom": 0.55, "between": 0.9}  # inches
_DPI = 140
_CSS = """
body{margin:0;background:#f4f5f8;color:#1c2433;font:15px/1.5 system-ui,-apple-system,"Segoe UI",sans-serif}
main{max-width:1040px;margin:0 auto;padding:36px 20px 60px;overflow-wrap:anywhere}
h1{font-size:27px;line-height:1.25;margin:0}h2{font-size:18px;margin:0 0 10px}
section{background:#fff;border:1px solid #e2e6ed;border-radius:10px;padding:20px 24px;margin-top:18px}
img{display:block;max-width:100%}p{margin:6px 0}.muted,th,small{color:#667085}small{font-size:13px}
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}th{font-weight:500}
td,th{text-align:left;padding:5px 16px 5px 0;border-bottom:1px solid #edf0f4;vertical-align:top}
tr:last-child td{border:0}code,.keys td{font:13px/1.6 ui-monospace,Menlo,Consolas,monospace}
.metrics td:last-child{font:12px/1.9 ui-monospace,Menlo,Consolas,monospace;color:#667085}
summary{cursor:pointer;color:#1f77d0;margin-top:8px}.keys td:first-child{width:42%}
.verdict{font-size:15px;vertical-align:4px;padding:4px 13px;margin-left:10px;border-radius:20px;color:#fff;
background:#667085;white-space:nowrap}.good{background:#0d8565}.bad{background:#cf2f3b}
.tiles{display:grid;grid-template-columns:repeat(auto-fit,minmax(170px,1fr));gap:0 14px}
.tiles section{padding:14px 20px}.tiles b{display:block;font-size:24px;font-weight:600}
"""


def colours(count: int) -> list[tuple[float, float, float]]:
    """For drones, as in the 3D views, or for any other series."""
    return [(red, green, blue) for red, green, blue in palette.drone_colours(count).tolist()]


def new_figure(columns: int = 1, size: tuple[float, float] = (10.0, 3.5)) -> tuple[Figure, list[Axes]]:
    """One row of panels, `size` in inches. The margins are fixed, since a layout engine doubles the drawing time."""
    figure, (width, height), margin = Figure(figsize=size, facecolor="white"), size, _MARGINS
    panel = (width - margin["left"] - margin["right"] - (columns - 1) * margin["between"]) / columns
    spacing = {"left": margin["left"] / width, "right": 1 - margin["right"] / width}
    spacing |= {"bottom": margin["bottom"] / height, "top": 1 - margin["top"] / height}
    panels = figure.subplots(1, columns, squeeze=False, gridspec_kw=spacing | {"wspace": margin["between"] / panel})[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GRID)
        axes.tick_params(length=0, labelcolor=MUTED, labelsize=9, pad=5)
        axes.grid(color=GRID, alpha=0.45, linewidth=0.6)
        axes.set_axisbelow(True)
        axes.locator_params(nbins=6)
    return figure, list(panels)


def label(axes: Axes, title: str, x: str, y: str) -> None:
    """Dollar signs stay as they are, here and in `legend`."""
    axes.set_title(title, loc="left", y=1.0, pad=10, fontsize=11, color=INK, parse_math=False)
    axes.set_xlabel(x, fontsize=9.5, color=MUTED, parse_math=False)
    axes.set_ylabel(y, fontsize=9.5, color=MUTED, parse_math=False)


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    options.setdefault("loc", "upper right")
    box = axes.legend(handles, ["-"] * len(labels), fontsize=8.5, labelcolor=INK, edgecolor="none", **options)
    for text, words in zip(box.get_texts(), labels, strict=True):  # matplotlib would drop one that starts with _
        text.set(text=words, parse_math=False)


def log_scale(axes: Axes) -> None:
    """For y, with plain numbers."""
    axes.set_yscale("log", nonpositive="mask")
    axes.yaxis.set_major_locator(LogLocator(numticks=8))
    axes.yaxis.set_major_formatter(FuncFormatter(_plain_number))
    axes.yaxis.set_minor_locator(NullLocator())


def _plain_number(value: float, _: object) -> str:
    return (f"{value:.0e}" if value < 0.9e-3 else f"{value:g}").replace("e-0", "e-")


def fit_decades(axes: Axes, values: Floats) -> None:
    """A log scale of whole decades around positive `values`, or a notice if none is finite."""
    values = values[np.isfinite(values)]
    if not len(values):
        axes.text(0.5, 0.5, "nothing to measure", color=MUTED, ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.set_ylim(10 ** np.floor(np.log10(values.min()) - 0.01), 10 ** np.ceil(np.log10(values.max()) + 0.01))
    log_scale(axes)


def save_figure(figure: Figure, folder: Path, name: str) -> bytes:
    """Write NAME.pdf and NAME.png into `folder`. Returns the PNG."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.png").write_bytes(png.getvalue())
        figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    return png.getvalue()


def section_html(title: str, body: str) -> str:
    return f"<section><h2>{html.escape(title)}</h2>{body}</section>"


def image_html(png: bytes, description: str) -> str:
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def table_html(rows: Iterable[Sequence[object]], kind: str = "", header: Sequence[str] = ()) -> str:
    """Every cell is escaped. `kind` is a CSS class."""
    lines = [[f"<th>{html.escape(cell)}</th>" for cell in header]] if header else []
    lines += [[f"<td>{html.escape(str(cell))}</td>" for cell in row] for row in rows]
    return f'<table class="{kind}">' + "\n".join(f"<tr>{''.join(cells)}</tr>" for cells in lines) + "</table>"


def write_page(path: Path, title: str, body: str) -> None:
    """A page that runs no script and loads nothing. `title` is text, and `body` is HTML."""
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f'<link rel="icon" href="data:,"><title>{html.escape(title)}</title><style>{_CSS}</style></head>\n'
        f"<body><main>\n{body}\n</main></body></html>\n"
    )
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8", errors="replace")
