"""Markdown tables, and the test of agreement within sampling error."""

import math

import numpy as np


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def deviation(ours, published, published_runs):
    """Our mean a replicate minus the published one, in standard errors of that difference.

    Papers give only totals, so both sides take the variance of our replicates. Where those are
    all alike, the published total itself gives a Poisson variance.
    """
    ours, theirs = np.asarray(ours, float), published / published_runs
    variance = max(ours.var(ddof=1), abs(theirs - ours.mean()) * (ours.var() == 0), 1e-12)
    return (ours.mean() - theirs) / math.sqrt(variance * (1 / len(ours) + 1 / published_runs))
