"""The share of cases in every combination of an interaction's levels."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lps_cli.inference.findings import Tested
from lps_cli.pipeline.false_patterns import exact_interval
from lps_cli.report import canvas as c

MOST_CELLS = 60


def risks(tested: Tested) -> Figure:
    occupied = [cell for cell in tested.cells if cell["samples"]]
    largest = sorted(
        np.argsort([-cell["samples"] for cell in occupied], kind="stable")[:MOST_CELLS]
    )
    cells = [occupied[at] for at in largest]
    heights = np.arange(len(cells))
    samples, cases, expected = (
        np.array([cell[k] for cell in cells]) for k in ("samples", "cases", "expected")
    )
    low, high = np.array([exact_interval(*each) for each in zip(cases, samples, strict=True)]).T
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
        cases / samples,
        heights,
        "o",
        color=c.VERMILION,
        markersize=5,
        clip_on=False,
        label="Observed, with 95% interval",
    )
    axes.plot(
        expected / samples,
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
    axes.set(
        ylim=(len(cells) - 0.5, -0.5),
        xlim=(0, min(1.0, 1.05 * high.max())),
        xlabel="Share of cases",
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    counts = axes.secondary_yaxis("right")
    counts.set_yticks(
        heights, [f"{own:,} / {size:,}" for own, size in zip(cases, samples, strict=True)]
    )
    for side in (axes, counts):
        side.tick_params(axis="y", length=0, labelsize=8)
    axes.spines["left"].set_visible(False)
    counts.spines["right"].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
