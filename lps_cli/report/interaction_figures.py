"""Each interaction's share of cases or mean in every combination of its levels, and the genome."""

import itertools
from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lps_cli.glm.estimates import Estimate
from lps_cli.glm.families import GAUSSIAN
from lps_cli.inference.findings import Row, Tested
from lps_cli.pipeline.false_patterns import exact_interval
from lps_cli.report import canvas as c
from lps_cli.report.results import Results
from lps_cli.report.scale import Scale
from lps_cli.report.scan_figures import chromosome_order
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


def on_the_genome(results: Results) -> tuple[list[Row], list[tuple[Tested, list[Row]]]]:
    """The loci that have a place, and the interactions with their SNPs that have."""
    ends = results.facts("interactions").get("chromosomes", {})

    def placed(rows: Iterable[Row]) -> list[Row]:
        return [row for row in rows if row["chromosome"] in ends and row["position"]]

    sets = [(each, placed(each.snps)) for each in results.findings.accepted]
    return placed(results.findings.main_effects), [each for each in sets if each[1]]


def genome(results: Results) -> Figure:
    """Loci stand above the chromosomes. Below them, an arc joins two regions that interact."""
    ends, (loci, sets) = results.facts("interactions")["chromosomes"], on_the_genome(results)
    names, total = sorted(ends, key=chromosome_order), sum(ends.values())
    edges = np.cumsum([0, *(ends[name] + 0.006 * total for name in names)])
    starts = dict(zip(names, edges, strict=False))

    def across(row: Row) -> float:
        return float(starts[row["chromosome"]] + float(row["position"]))

    figure = Figure(figsize=(c.WIDTH, 3.4), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    for name, axes in itertools.product(names[::2], (above, below)):
        axes.axvspan(starts[name], starts[name] + ends[name], color="#F1F1F1", linewidth=0)
    heights = [-np.log10(max(row["p_main"], 1e-300)) for row in loci]
    above.vlines([*map(across, loci)], 0, heights, color=c.BLUE, linewidth=0.8)
    above.plot([*map(across, loci)], heights, "o", color=c.BLUE, markersize=3.5)
    above.set(ylabel="−log₁₀ p_main", ylim=(0, 1.1 * max(heights, default=1)), xlim=(0, edges[-1]))
    turn = np.linspace(0, np.pi, 60)
    for tested, snps in sets:
        style, places = "--" if tested.cautions or tested.linked else "-", sorted(map(across, snps))
        for left, right in itertools.pairwise(places):
            depth = 0.15 + 0.8 * np.sqrt((right - left) / edges[-1])
            arc = (left + right - (right - left) * np.cos(turn)) / 2, -depth * np.sin(turn)
            below.plot(*arc, style, color=c.VERMILION, linewidth=1)
        if len(snps) < len(tested.columns):
            below.plot(places, [-0.08] * len(places), "^", color=c.GREEN)
    wide = [name for name in names if ends[name] > 0.018 * total]
    above.set_xticks([starts[n] + ends[n] / 2 for n in wide], [c.name(n, 6) for n in wide])
    above.tick_params(axis="x", length=0, labelbottom=True, labelsize=7.5)
    below.set(ylim=(-1, 0))
    below.set_axis_off()
    return figure
