"""The results as plain text for standard output. Names are never wrapped or cut."""

from collections.abc import Iterator, Sequence

from lps_cli.errors import counted
from lps_cli.inference.findings import NOT_SHOWN
from lps_cli.report import answers, candidates, nests, path_text, scan_text
from lps_cli.report import wording as w
from lps_cli.report.cautions import cautions, counted_alleles, shared_gains
from lps_cli.report.results import Results, Row
from lps_cli.report.scale import Scale
from lps_cli.store.findings_file import set_row

_MOST_STRATIFIED = 3  # interactions
_MOST_SHOWN = 10  # main effects


def overview(results: Results) -> str:
    scans = [scan_text.summary(results, step) for step in scan_text.STEPS if step in results]
    return "\n\n".join(filter(None, [*scans, opening(results), closing(results)]))


def opening(results: Results) -> str:
    """What no permutation changes, so that a run can print it before they start."""
    parts = {"screen": screen_result, "expand": search_size, "interactions": tests}
    texts = [part(results) for step, part in parts.items() if step in results]
    warning = answers.inflation_warning(results)
    return "\n\n".join([f"Warning: {warning}", *texts] if warning else texts)


def closing(results: Results) -> str:
    parts = {
        "backward" if "backward" in results else "fit": _model_with_heading,
        "scramble": false_pattern_rates,
        "crossval": crossval_table,
        "path": path_model,
    }
    return "\n\n".join(part(results) for step, part in parts.items() if step in results)


def tests(results: Results) -> str:
    findings, scale = results.findings, results.scale
    mains = answers.alone(results)
    shown = mains[:_MOST_SHOWN]
    sets = [
        set_row(each, findings.family) | {"allele": counted_alleles(each)}
        for each in findings.accepted
    ]
    first = [answers.main_lead(results), *_table(shown, scale, "column", "p_main")]
    if len(mains) > _MOST_SHOWN:
        first.append(f"main_effects.tsv has the other {len(mains) - _MOST_SHOWN:,}.")
    second = [
        answers.interaction_lead(results),
        *_table(sets, scale, "columns", "p_interaction", "verdict"),
    ]
    if any(row["separated"] for row in [*mains, *sets]):
        second.append("* The data separate here, so the estimate is Firth's.")
    second += [
        f"Caution for {row['columns']}: {text}"
        for row, each in zip(sets, findings.accepted, strict=True)
        for text in cautions(each, scale)
    ]
    for row, each in zip(sets[:_MOST_STRATIFIED], findings.accepted, strict=False):
        if table := answers.strata(each, scale):
            second += ["", f"{row['columns']}:", w.aligned(list(zip(*table, strict=True)))]
    second += [*answers.excluded(results), *shared_gains(results)]
    return "\n\n".join(
        filter(None, ["\n".join(first), "\n".join(second), answers.relatedness(results)])
    )


def _table(rows: Sequence[Row], scale: Scale, name: str, p: str, *more: str) -> list[str]:
    alleles = [["allele", *(row["allele"] or "" for row in rows)]]
    alleles *= any(row["allele"] for row in rows)
    columns = [
        ["SNP or factor" if name == "column" else "combination", *(row[name] for row in rows)],
        *alleles,
        ["genetic model", *(row["form"] for row in rows)],
        [scale.noun, *(_marked(row, scale) for row in rows)],
        ["95% interval", *map(w.interval, rows)],
        [p, *(w.p_value(row[p]) for row in rows)],
        *([each, *(row[each] for row in rows)] for each in more),
    ]
    return [w.aligned(columns, left=2 + len(alleles))] if rows else []


def _marked(row: Row, scale: Scale) -> str:
    return w.number(row[scale.column]) + "*" * int(row["separated"])


def _model_with_heading(results: Results) -> str:
    is_third = "interactions" in results and "backward" in results and bool(results.patterns)
    heading = f"The combinations that predict {results.scale.predicted}, by the lasso:\n"
    return heading * is_third + model_table(results)


def screen_result(results: Results) -> str:
    facts = results.facts("screen")
    return f"The screen kept {facts['kept']:,} of {counted(facts['columns'], 'column')}."


def search_size(results: Results) -> str:
    facts = results.facts("expand")
    order, cases = facts["order"], " and ".join(f"{each:,}" for each in facts.get("cases", ()))
    cases = cases and f" ({cases} cases)"
    return (
        f"{facts['samples']:,} samples{cases}, {counted(facts['variables'], 'variable')}, "
        f"{candidates.searched(results, f'candidate patterns up to order {order}')}."
    )


def model_table(results: Results) -> str:
    if "backward" not in results:
        size = counted(int(results.chosen_fit["patterns"]), "pattern")
        return f"Step 1 chose {size} at {w.penalties(results)}. Next: lps backward."
    if not results.patterns:
        return "The final model is empty: no pattern was selected."
    columns = {
        "pattern": w.label,
        results.scale.noun: lambda row: _marked(row, results.scale),
        "95% interval": w.interval,
        "cases": lambda row: w.count(row.get("cases")),
        "controls": lambda row: w.count(row.get("controls")),
        "carriers": lambda row: w.count(row.get("carriers")),
        "mean": lambda row: w.number(row.get("mean"), 4),
        "p_adjusted": lambda row: w.p_value(row["p_adjusted"]),
        "refound": lambda row: w.share(row["refound"]),
        "verdict": lambda row: ("interactions" in results and row.get("verdict")) or "NA",
    }
    cells = {name: [show(row) for row in results.patterns] for name, show in columns.items()}
    table = w.aligned([[name, *column] for name, column in cells.items() if set(column) != {"NA"}])
    return "\n".join([table, *_footnotes(results)])


def _footnotes(results: Results) -> Iterator[str]:
    scale = results.scale
    if "interactions" in results and any(
        row.get("verdict") == NOT_SHOWN for row in results.patterns
    ):
        yield (
            f"not shown: it predicts {scale.predicted} here, without being shown to be a main "
            f"effect or an interaction."
        )
    if results.settings.fit.tune_set:
        yield "Estimates and counts leave out the samples of the tuning set."
    if results.settings.coding.coding == "additive":
        snp = "standardised" if results.settings.coding.standardize else "a SNP's is copies − 1"
        yield (
            f"{scale.noun.capitalize()}s are for one unit of the product of coded values ({snp})."
        )
    elif any(nests.containing(results)):
        yield (
            f"Some patterns contain others: a carrier has the {scale.combined} of their "
            f"{scale.noun}s."
        )
    if results.settings.outcomes > 1:
        yield "Each odds ratio holds where the outcomes outside its brackets are absent."
    if any(row["separated"] for row in results.patterns):
        yield "* The data separate here, so all estimates are Firth's."


def false_pattern_rates(results: Results) -> str:
    return "\n".join(
        f"With {w.NULL_NAMES[row['null']]}: {row['per_run']:.2f} false patterns a run; "
        f"{w.share(row['share_of_runs'])} of {w.count(row['runs'])} runs had any "
        f"({w.share(row['share_low'])}–{w.share(row['share_high'])})."
        for row in results.rows("false_patterns.tsv")
        if row["order"] == "any"
    )


def crossval_table(results: Results) -> str:
    rows = results.rows("crossval.tsv")
    measures: tuple[str, ...] = ("auc", "accuracy", "sensitivity", "specificity")
    measures = measures if results.scale.is_odds else ("r2", "rmse")
    alone = [f"{measures[0]}_covariates"]
    alone *= bool(results.model.covariates) and alone[0] in rows[0]
    return w.aligned(
        [
            ["fold", *(str(row["fold"]).removesuffix(".0") for row in rows)],
            *([name, *(f"{row[name]:.3f}" for row in rows)] for name in measures),
            ["patterns", *(f"{row['patterns']:.3g}" for row in rows)],
            *([name, *(f"{row[name]:.3f}" for row in rows)] for name in alone),
        ]
    )


def path_model(results: Results) -> str:
    model, heading = results.path_model, path_text.choice(results)
    effects = [*model.covariates, *model.patterns]
    names = ["variable", "(intercept)", *(effect.name for effect in effects)]
    values = [model.intercepts[0], *(effect.coefficient for effect in effects)]
    return f"{heading}\n" + w.aligned([names, ["coefficient", *(w.number(v, 5) for v in values)]])
