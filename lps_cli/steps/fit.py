"""`lps fit`: Step 1. It writes path.tsv and lasso.json."""

from dataclasses import replace
from pathlib import Path

from lps_cli.errors import UsageError, counted
from lps_cli.messages import log
from lps_cli.options import Options, PruneOptions
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.model import component_outcomes
from lps_cli.runtime.units import Ledger
from lps_cli.steps import expand
from lps_cli.steps.session import Session, opened
from lps_cli.steps.shards import Plan
from lps_cli.store import history
from lps_cli.store.ledger import ledger_for
from lps_cli.store.manifest import Record
from lps_cli.store.model_file import with_provenance, write_model
from lps_cli.store.tsv import by_column, write_tsv
from lps_cli.store.work_files import Coefficients, write_shortlist


def command(options: Options) -> None:
    with opened(options) as session:
        if session.shard or options.job.merge:
            _in_shards(session)
        else:
            _whole(session)


def _whole(session: Session) -> None:
    records = history.records_before(session.folder, "fit")
    analysis, record = session.resumed("fit"), session.new_record("fit")
    blind_to = records["expand"].facts.get("blind_to", [])
    if analysis.settings.coding_sees_outcome and blind_to != expand.tuning_set(
        session, session.options
    ):
        log.info("The screen and the coding must see the same samples as the fit; redoing them.")
        history.verify_inputs(records, needed=True)
        screened = records["screen"].options if "screen" in records else None
        analysis = expand.for_a_fit(session, history.remembered(records) | record.options, screened)
    else:
        session.budget.check(analysis.dataset, analysis.settings)
    commit(session, analysis, record)


def _in_shards(session: Session) -> None:
    from lps_cli.pipeline.groups import group_units, run_groups

    records = history.records_before(session.folder, "fit")
    plan = Plan(session, "fit", records)
    if plan.options.fit.group_size is None:
        raise UsageError("--shard and --merge divide the runs of grouped LPS. Add --group-size.")
    analysis = session.resumed("fit", plan.options)
    problem, options = analysis.search.problem, analysis.settings.fit
    ledger = _group_ledger(session, analysis, records)
    if session.shard:
        session.budget.check(analysis.dataset, analysis.settings)
        plan.announce(plan.options)
        run_groups(problem, options, ledger, session.shard)
    else:
        plan.require_finished(group_units(problem, options), ledger)
        commit(session, analysis, Record(plan.options))


def commit(session: Session, analysis: Analysis, record: Record) -> None:
    records = history.records_before(session.folder, "fit") | {"fit": record}
    analysis.ledger = _group_ledger(session, analysis, records)
    best, name = analysis.path.best, analysis.settings.path_score
    penalty = best.fit.penalties[0, 0] * analysis.search.problem.base.unit
    log.info(
        f"Step 1 chose {counted(len(best.fit.terms), 'pattern')} at λ = "
        f"{penalty:.4g}, with {name} {best.scores[name]:.5f}."
    )
    with session.folder.staging() as stage:
        _write_table(stage, analysis)
        write_shortlist(stage, analysis.shortlist, _coefficients(analysis))
        write_model(stage / "lasso.json", with_provenance(analysis.lasso_model, analysis, records))
        session.folder.commit(stage, {"fit": session.finished(record, criterion=name)}, "fit")


def _group_ledger(session: Session, analysis: Analysis, records: history.Records) -> Ledger:
    """The rule of Step 2 has no bearing on the group runs."""
    settings = replace(analysis.settings, prune=PruneOptions())
    return ledger_for(session.folder, "groups", records, settings)


def _write_table(stage: Path, analysis: Analysis) -> None:
    path, codings = analysis.path, analysis.dataset.outcome_codings
    selected, rows = path.selected, []
    for place, point in enumerate(path.points):
        penalties = point.fit.penalties * analysis.search.problem.base.unit
        fit, scores = replace(point.fit, penalties=penalties), dict(point.scores)
        row = {"lambda": fit.penalties[0, 0], "lambda_interaction": fit.penalties[0, 1]}
        row["patterns"] = len(fit.terms)
        row |= {name: scores.pop(name) for name in ("neg_loglik", "gacv", "bgacv")}
        row |= {"kkt": fit.kkt, "selected": place == selected, **scores, "converged": fit.converged}
        for component in range(len(fit.penalties) if len(codings) > 1 else 0):
            name = "_".join(component_outcomes(codings, component))
            row[f"lambda_{name}"] = fit.penalties[component, 0]
        rows.append(row)
    write_tsv(stage / "path.tsv", by_column(rows))


def _coefficients(analysis: Analysis) -> Coefficients:
    path, search = analysis.path, analysis.search
    fixed, (chosen, seen) = search.problem.base.width, analysis.shortlist
    labels = {term: search.label(term) for term in seen}
    labels |= {old: search.label(new) for old, new in zip(path.best.fit.terms, chosen, strict=True)}
    return [
        dict(
            zip(
                map(labels.__getitem__, p.fit.terms),
                search.in_units(p.fit.coefficients)[fixed:].tolist(),
                strict=True,
            )
        )
        for p in path.points
    ]
