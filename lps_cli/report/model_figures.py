"""Figures of the final model, and of the checks made on it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lps_cli.glm.estimates import Z
from lps_cli.report import canvas as c
from lps_cli.report import wording as w
from lps_cli.report.results import Results
from lps_cli.runtime.bits import Array
from lps_cli.store.tsv import numbers

MOST_DRAWN = 40


def drawn_patterns(results: Results) -> list[int]:
    """All the patterns, or those that the model would miss most, in the order of model.tsv."""
    rows = results.patterns
    return sorted(sorted(range(len(rows)), key=lambda at: rows[at]["loo_index"])[:MOST_DRAWN])


def forest(results: Results) -> Figure:
    places, scale = drawn_patterns(results), results.scale
    rows = [results.patterns[place] for place in places]
    labels = [c.name(f"{place + 1}. {w.label(results.patterns[place])}", 34) for place in places]
    figure, axes = c.canvas(
        0.8 + len(rows) * (0.38 if any("\n" in each for each in labels) else 0.28)
    )
    for height, row in enumerate(rows):
        ends = [row["ci_low"], row[scale.column], row["ci_high"]]
        low, ratio, high = np.clip(ends, 1e-12, 1e12) if scale.is_odds else ends
        colour = c.VERMILION if ratio > scale.none else c.BLUE
        axes.plot([low, high], [height, height], color=colour)
        axes.plot(ratio, height, "o", color=colour, mfc="white" if row["separated"] else colour)
    axes.axvline(scale.none, color=c.GREY, linewidth=0.8, linestyle="--")
    axes.set_yticks(range(len(rows)), labels)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"{scale.noun.capitalize()}, with 95% interval")
    if scale.is_odds:
        c.log_axis(axes, most_ticks=5)
    values = axes.secondary_yaxis("right")
    values.set_yticks(
        range(len(rows)), [f"{w.number(r[scale.column])} ({w.interval(r)})" for r in rows]
    )
    for side in (axes, values):
        side.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    values.spines["right"].set_visible(False)
    return figure


def network(results: Results) -> Figure:
    """A row for each variable and a column for each pattern, which no layout can tangle."""
    places = drawn_patterns(results)
    effects = [results.model.patterns[place] for place in places]
    used = {variable for effect in effects for variable in effect.variables}
    variables = [each for each in results.dataset.variables.definitions if each in used]
    figure, axes = c.canvas(0.7 + 0.21 * len(variables), min(c.WIDTH, 3.4 + 0.35 * len(effects)))
    for column, effect in enumerate(effects):
        heights = [variables.index(variable) for variable in effect.variables]
        colour, marker = (c.VERMILION, "o") if effect.coefficient > 0 else (c.BLUE, "s")
        axes.plot([column] * len(heights), heights, marker=marker, color=colour, markersize=6)
    labels = [c.name(v.name, 30).replace("\n", " ") + w.place(v, "  ({})") for v in variables]
    axes.set_yticks(range(len(variables)), labels)
    axes.set_xticks(range(len(places)), [str(place + 1) for place in places])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.tick_params(axis="x", labelsize=9 if len(places) < 22 else 6)
    axes.set(ylim=(len(variables) - 0.5, -0.5), xlim=(-0.5, len(places) - 0.5))
    axes.set_title("Pattern", fontsize=9)
    axes.grid(axis="y", color="#E4E4E4")
    axes.spines[:].set_visible(False)
    return figure


def false_patterns(results: Results) -> Figure:
    rows = results.rows("false_patterns.tsv")
    highest = max([3, *(row["order"] for row in rows if row["order"] != "any" and row["count"])])
    rows = [row for row in rows if row["order"] == "any" or row["order"] <= highest]
    nulls = list(dict.fromkeys(row["null"] for row in rows))
    figure, axes = c.canvas(2.6)
    for place, null in enumerate(nulls):
        own = [row for row in rows if row["null"] == null]
        low, share, high = (
            np.array([r[f"share_{k}"] for r in own]) for k in ("low", "of_runs", "high")
        )
        colour, marker = (c.BLUE, "o") if null == "outcome" else (c.VERMILION, "s")
        across = np.arange(len(own)) + 0.16 * (place - (len(nulls) - 1) / 2)
        label = f"With {w.NULL_NAMES[null]}"
        axes.errorbar(
            across,
            share,
            [share - low, high - share],
            fmt=marker,
            color=colour,
            label=label,
            clip_on=False,
        )
        axes.set_xticks(range(len(own)), [w.order(row["order"]) for row in own])
    axes.set(
        ylabel="Runs with a false pattern", xlabel="Order of the false pattern", ylim=(0, None)
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def predictions(results: Results) -> Figure:
    """The mean outcome in each tenth of the cross-validated predictions."""
    columns = results.columns("crossval_samples.tsv")
    predicted, outcome = numbers(columns["mean"]), numbers(columns["outcome"])
    groups = np.array_split(np.argsort(predicted, kind="stable"), min(10, len(outcome) // 2))
    across, up = (np.array([each[own].mean() for own in groups]) for each in (predicted, outcome))
    errors = [Z * outcome[own].std(ddof=1) / len(own) ** 0.5 for own in groups]
    figure, axes = c.canvas(3.6, 3.8)
    axes.errorbar(across, up, errors, fmt="o", color=c.BLUE)
    axes.axline((across.mean(), across.mean()), slope=1, color=c.GREY, lw=0.8, linestyle="--")
    axes.set(xlabel="Predicted mean", ylabel="Observed mean")
    return figure


def roc(results: Results) -> Figure:
    columns, overall = results.columns("crossval_samples.tsv"), results.rows("crossval.tsv")[-1]
    figure, axes = c.canvas(3.6, 3.8)
    curves = _roc_curves(columns, "probability")
    for place, curve in enumerate(curves):
        axes.plot(*curve, color=c.PALE, linewidth=0.8, label="" if place else "Each fold")
    axes.plot(*_mean_curve(curves), color=c.BLUE, label=f"Mean, AUC {overall['auc']:.3f}")
    if results.model.covariates and "auc_covariates" in overall:
        alone = _mean_curve(_roc_curves(columns, "probability_covariates"))
        label = f"Covariates alone, AUC {overall['auc_covariates']:.3f}"
        axes.plot(*alone, color=c.VERMILION, linestyle="-.", label=label)
    axes.plot([0, 1], [0, 1], color=c.GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity", aspect="equal")
    axes.legend(loc="lower right")
    return figure


def _roc_curves(columns: dict[str, list[str]], name: str) -> list[tuple[Array, Array]]:
    """Each fold's rates of false and of true positives."""
    fold, outcome, score = (numbers(columns[each]) for each in ("fold", "outcome", name))
    curves: list[Any] = []
    for number in np.unique(fold):
        cases, controls = (np.sort(score[(fold == number) & (outcome == side)]) for side in (1, 0))
        cuts = np.r_[np.inf, np.unique(score[fold == number])[::-1]]
        true, false = (1 - np.searchsorted(side, cuts) / len(side) for side in (cases, controls))
        curves.append((false, true))
    return curves


def _mean_curve(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    grid = np.linspace(0, 1, 401)
    return np.r_[0, grid], np.r_[0, np.mean([np.interp(grid, *each) for each in curves], axis=0)]
