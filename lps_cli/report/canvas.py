"""The look of every figure, and its two saved forms."""

import io
import logging
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Without a writable home, matplotlib uses a temporary folder, and need not say so.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib  # noqa: E402
from matplotlib import ticker  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

from lps_cli.messages import printable  # noqa: E402

# The palette of Okabe and Ito, which all common kinds of colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    *("#0072B2", "#D55E00", "#009E73"),
    *("#E69F00", "#CC79A7", "#56B4E9"),
)
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
GREY, PALE = "#555555", "#C8C8C8"
WIDTH = 7.2  # inches

_STYLE: Any = {
    "text.parse_math": False,  # a name such as $x_$ is text
    "text.usetex": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",  # so that it can be edited for a paper
    "svg.hashsalt": "lps",
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def canvas(height: float = 3.0, width: float = WIDTH) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot()


def name(text: str, width: int = 44) -> str:
    """A user's name as a label of at most two lines."""
    return textwrap.fill(printable(text), width, max_lines=2, placeholder=" …")


def log_axis(axes: Any, side: str = "x") -> None:
    """Call it after plotting. Ticks are plain numbers, as the usual ones need math text."""
    getattr(axes, f"set_{side}scale")("log")
    axis = getattr(axes, f"{side}axis")
    low, high = sorted(axis.get_view_interval())
    steps = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 1000 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=8))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def rendered(figure: Figure) -> dict[str, bytes]:
    forms = {}
    for kind, metadata in (("png", {}), ("svg", {"Date": None})):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=200, metadata=metadata)
        figure.set_layout_engine("none")  # the first layout serves both
        forms[kind] = buffer.getvalue()
    return forms
