"""What all figures share: their style, a grid of panels, and the two file formats."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from robustcli.arrays import Floats
from robustcli.errors import own_warning_filters
from robustcli.report.words import number

# Told apart with any colour vision, and by their lightness in print.
MAIN, OTHER, QUIET, LIMIT = "#0b5cad", "#e08214", "#8a8f98", "#b2182b"
_WIDTH = 8.0
_DECADES = 300.0  # the largest chance over the least, from which an axis goes by decades
_STYLE = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser has the letters that our font lacks
    "svg.hashsalt": "robustcli",
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    svg: bytes
    png: bytes


@contextlib.contextmanager
def style() -> Iterator[None]:
    with own_warning_filters(), matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.simplefilter("ignore", UserWarning)  # of missing letters and tight layouts
        yield


def panels(count: int, height: float = 3.2, **shared: Any) -> tuple[Figure, list[Any]]:
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 5
    rows = math.ceil(count / columns)
    each = height if rows == 1 else 2.3 if count <= 9 else 1.35
    figure = Figure(figsize=(_WIDTH, rows * each + 0.3), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for panel in axes:
        for axis, ticks in (
            (panel.xaxis, {1: 7, 2: 4}.get(columns, 3)),
            (panel.yaxis, 5 if rows == 1 else 3),
        ):
            axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 10)))
    for spare in axes[count:]:
        spare.set_visible(False)
    return figure, axes[:count]


def spans_decades(chances: Floats) -> bool:
    rare = np.minimum(chances, 1 - chances)
    return bool((rare > 0).any() and rare.max() >= _DECADES * rare[rare > 0].min())


def by_decades(panel: Any, axis: str, chances: Floats) -> bool:
    """For chances of failure or of success that span them. Says whether they do."""
    if not spans_decades(chances):
        return False
    getattr(panel, f"set_{axis}scale")("logit", nonpositive="clip")
    own = getattr(panel, f"{axis}axis")
    own.set_major_formatter(FuncFormatter(lambda value, _: number(value, 12)))
    own.set_minor_locator(NullLocator())
    own.get_major_locator().set_params(nbins=6)
    return True


def within_decades(chances: Floats) -> Callable[[Floats], Floats]:
    """On such an axis 0 and 1 lie endlessly far away, so they are drawn a decade past the rest."""
    low, high = (side[side > 0].min(initial=1) / 10 for side in (chances, 1 - chances))
    return lambda values: np.clip(values, low, 1 - high)


def label(text: str, width: int = 40) -> str:
    return textwrap.fill("".join(filter(str.isprintable, text)), width, max_lines=3)


def legend(figure: Figure, panel: Any) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def picture(name: str, caption: str, figure: Figure) -> Picture:
    png, svg = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    figure.set_layout_engine("none")  # laying out is most of the work, and is done
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(name, caption, svg.getvalue(), png.getvalue())
