"""True and false patterns in the papers' simulations, beside the published counts."""

import itertools

import numpy as np

from tests.validation.replicates import replicate
from tests.validation.tables import deviation, print_table

RHOS = (0.0, 0.2, 0.5, 0.7)

# Times that each true pattern was found, then false patterns, in 100 runs (Shi et al. 2008).
TABLE_1 = {"gacv": (100, 100, 100, 749), "bgacv": (100, 100, 100, 568), "paper": (97, 96, 98, 34)}
TABLE_2 = dict(zip(RHOS, [(98, 10), (100, 9), (97, 8), (98, 5)], strict=True))
TABLE_7 = dict(
    zip(
        itertools.product(RHOS, RHOS),  # ρ₂, ρ₁
        [
            *[(96, 100, 100, 54), (98, 100, 100, 46), (100, 100, 100, 43), (100, 100, 100, 44)],
            *[(99, 100, 100, 46), (100, 100, 100, 49), (100, 100, 100, 39), (100, 100, 98, 36)],
            *[(99, 100, 99, 47), (99, 100, 100, 51), (100, 100, 99, 51), (100, 100, 98, 46)],
            *[(100, 99, 96, 44), (99, 99, 97, 51), (100, 99, 96, 67), (100, 99, 94, 65)],
        ],
        strict=True,
    )
)
# The same for the grouped paper, with its numbers of runs.
GROUPED = {
    "grouped1": (100, (94, 99, 96, 153)),
    "grouped2": (50, (50, 50, 48, 50, 278)),
    "grouped3": (50, (47, 50, 47, 47, 204)),
}
SIX = {"shi1": 100, "shi2": 100, "shi3": 100, "grouped1": 100, "grouped2": 50, "grouped3": 50}


def counts_of(runner, scenario, runs, methods=(), **sizes):
    results = runner.map(
        replicate, [(scenario, seed, methods, sizes) for seed in runner.seeds(runs)]
    )
    return {method: [result[method] for result in results] for method in results[0]}


def totals(counts):
    return (*sum(each.found * 1 for each in counts).tolist(), sum(each.false for each in counts))


def text(total):
    return f"{' '.join(map(str, total[:-1])) or '–'} / {total[-1]}"


def deviations(counts, published, runs=100):
    """Of the true patterns together, and of the false ones."""
    missed = [len(each.found) - each.found.sum() for each in counts]
    missed_there = runs * (len(published) - 1) - sum(published[:-1])
    false = deviation([each.false for each in counts], published[-1], runs)
    return -deviation(missed, missed_there, runs), false


def _compared(label, counts, published, runs=100):
    true, false = deviations(counts, published, runs)
    scaled = [round(total * runs / len(counts)) for total in totals(counts)]
    return [label, text(published), text(scaled), f"{true + 0:+.1f}", f"{false:+.1f}"]


def paper_tables(runner):
    header = ["", "published", "lps", "z, true", "z, false"]
    first = counts_of(runner, "shi1", 100, ("gacv", "bgacv"))
    names = {"gacv": "Step 1, GACV", "bgacv": "Step 1, BGACV", "paper": "both steps"}
    rows = [
        _compared(f"Table 1: {names[m]}", first[m], published) for m, published in TABLE_1.items()
    ]
    for rho, published in TABLE_2.items():
        counts = counts_of(runner, "shi2", 100, rho=rho)["paper"]
        rows.append(_compared(f"Table 2: ρ = {rho:g}", counts, published))
    for (rho2, rho), published in TABLE_7.items():
        counts = counts_of(runner, "shi3", 100, rho=rho, rho2=rho2)["paper"]
        rows.append(_compared(f"Table 7: ρ₁ = {rho:g}, ρ₂ = {rho2:g}", counts, published))
    more = counts_of(runner, "shi1", 1000, ("gacv", "bgacv"))
    rows += [
        _compared(f"Table 1 in 1,000 more runs: {names[m]}", more[m], each)
        for m, each in TABLE_1.items()
    ]
    print_table("Shi et al. (2008)", header, rows)


def rules(runner):
    rows, sums = [], np.zeros((2, 2), int)
    for scenario, runs in (SIX | dict.fromkeys(("gaw", "rare", "weak", "null"), 100)).items():
        counts = counts_of(runner, scenario, runs, ("calibrated",))
        both = [totals(counts[method]) for method in ("paper", "calibrated")]
        rows.append([f"`{scenario}`", len(counts["paper"]), *map(text, both)])
        sums += [[sum(each[:-1]), each[-1]] for each in both] if scenario in SIX else 0
    rows.insert(len(SIX), ["**these six**", "", *(f"**{text(each)}**" for each in sums)])
    print_table("The two rules", ["scenario", "replicates", "paper's rule", "calibrated"], rows)


def grouped(runner):
    rows = []
    for scenario, (runs, published) in GROUPED.items():
        counts = counts_of(runner, scenario, runs, ("grouped",))
        row = [f"`{scenario}`", len(counts["paper"]), text(published)]
        for method in ("grouped", "paper"):
            seconds = np.mean([each.seconds for each in counts[method]])
            row += [text(totals(counts[method])), f"{seconds:.2f} s"]
        rows.append(row)
    header = ["scenario", "replicates", "published", "grouped", "time", "global", "time"]
    print_table("Grouped LPS", header, rows)
