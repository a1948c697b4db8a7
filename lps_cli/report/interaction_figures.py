"""The share of cases, or the mean, in every combination of an interaction's levels."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lps_cli.glm.estimates import Estimate
from lps_cli.glm.families import GAUSSIAN
from lps_cli.inference.findings import Row, Tested
from lps_cli.pipeline.false_patterns import exact_interval
from lps_cli.report import canvas as c
from lps_cli.report.scale import Scale
from lps_cli.runtime.bits import Array

MOST_CELLS = 60


def _observed(cells: list[Row]) -> tuple[Array, list[str]]:
    """[value, its interval's ends, what is expected; cell], and a count for each cell."""
    if "cases" in cells[0]:
        counts = [(cell["cases"], cell["samples"], cell["expected"]) for cell in cells]
        values = [(own / n, *exact_interval(own, n), null / n) for own, n, null in counts]
        return np.array(values).T, [f"{own:,} / {n:,}" for own, n, _ in counts]
    means = [
        Estimate(cell["mean"], cell["sd"] / cell["samples"] ** 0.5, freedom=cell["samples"] - 1)
        for cell in cells
    ]
    ends = np.array([[*each.columns(GAUSSIAN).values()] for each in means]).T
    return np.vstack([ends, [cell["expected"] for cell in cells]]), [
        f"{cell['samples']:,}" for cell in cells
    ]


def risks(tested: Tested, scale: Scale) -> Figure:
    occupied = [cell for cell in tested.cells if cell["samples"]]
    largest = sorted(
        np.argsort([-cell["samples"] for cell in occupied], kind="stable")[:MOST_CELLS]
    )
    cells = [occupied[at] for at in largest]
    heights = np.arange(len(cells))
    (observed, low, high, expected), sizes = _observed(cells)
    figure, axes = c.canvas(0.95 + 0.2 * len(cells))
    groups = np.cumsum(
        [
            at > 0 and cell["levels"][:-1] != cells[at - 1]["levels"][:-1]
            for at, cell in enumerate(cells)
        ]
    )
    for height in heights[groups % 2 == 1]:
        axes.axhspan(height - 0.5, height + 0.5, color="#F1F1F1", linewidth=0)
    axes.hlines(heights, low, high, color=c.VERMILION)
    axes.plot(
        observed,
        heights,
        "o",
        color=c.VERMILION,
        markersize=5,
        clip_on=False,
        label="Observed, with 95% interval",
    )
    axes.plot(
        expected,
        heights,
        "D",
        color=c.BLUE,
        mfc="none",
        markersize=5.5,
        clip_on=False,
        label="Without this interaction",
    )
    axes.set_yticks(
        heights,
        [
            ",  ".join(c.name(level, 24).replace("\n", " ")[:26] for level in cell["levels"])
            for cell in cells
        ],
    )
    axes.set(ylim=(len(cells) - 0.5, -0.5), xlabel=f"Mean of {c.name(scale.outcome, 60)}")
    if scale.is_odds:
        axes.set(xlim=(0, min(1.0, 1.05 * high.max())), xlabel="Share of cases")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    counts = axes.secondary_yaxis("right")
    counts.set_yticks(heights, sizes)
    for side in (axes, counts):
        side.tick_params(axis="y", length=0, labelsize=8)
    axes.spines["left"].set_visible(False)
    counts.spines["right"].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
