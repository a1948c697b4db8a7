"""The tests of main effects and interactions on an analysis's study, and its patterns' verdicts."""

from dataclasses import replace
from typing import Any

import numpy as np

from lps_cli import limits
from lps_cli.coding.covariates import Covariates
from lps_cli.errors import DataError, counted
from lps_cli.inference.findings import Findings
from lps_cli.inference.predictors import Predictors
from lps_cli.inference.scan.units import search_seconds
from lps_cli.inference.stepwise import Hypotheses, StepwiseSearch
from lps_cli.inference.verdicts import PatternTests, Verdict
from lps_cli.messages import duration, log
from lps_cli.mixed.kinship import kinship_of
from lps_cli.options import Options, SearchOptions
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.anchors import anchored_columns
from lps_cli.pipeline.size import Budget
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.units import Ledger

_WORTH_A_NOTICE = 120  # seconds


class InteractionAnalysis:
    """`options` are the step's own. Without an order or --with, the analysis's hold."""

    def __init__(self, analysis: Analysis, options: Options) -> None:
        self._analysis, self._options = analysis, options

    @property
    def is_mixed(self) -> bool:
        return self._options.interactions.kinship or self._options.interactions.grm is not None

    @lazy
    def hypotheses(self) -> Hypotheses:
        analysis, options = self._analysis, self._options
        study, inherited = analysis.study, analysis.settings.search.max_order
        order = options.search.max_order if options.has(SearchOptions.max_order) else inherited
        anchored = study.anchored
        if (
            options.has(SearchOptions.with_, SearchOptions.with_file)
            and options.search != analysis.settings.search
        ):
            anchored = anchored_columns(study, options.search)
        searched = (
            np.ones(study.column_count, bool) if analysis.kept is None else analysis.kept.columns
        )
        for extra in (study.anchored, anchored):
            searched = searched if extra is None else searched | extra
        highest = max(min(order, 3), inherited)
        return Hypotheses(
            min(order, 3),
            highest,
            options.prune.alpha,
            options.interactions.window,
            searched,
            anchored,
        )

    def obstacle(self, budget: Budget) -> str | None:
        """Why the tests cannot run, or would take too long."""
        if self._analysis.settings.outcomes > 1:
            return "they are for one outcome, and this analysis has several"
        if self.is_mixed:
            limits.enforce_related(self._analysis.study.size)
        hypotheses, cores = self.hypotheses, counted(budget.cores, "core")
        columns = int(hypotheses.searched.sum())
        roots = columns if hypotheses.anchored is None else int(hypotheses.anchored.sum())
        seconds = (
            search_seconds(columns, roots, hypotheses.order, self._analysis.study.size)
            / budget.cores
        )
        if seconds > 3600 * budget.hours:
            return (
                f"all sets of up to {hypotheses.order} of {columns:,} columns would take about "
                f"{duration(seconds)} on {cores}. Lower -q, screen first, name columns with "
                f"--with, spread the work with --shard or --scheduler, or raise --max-hours"
            )
        if seconds > _WORTH_A_NOTICE:
            log.info(f"The tests of interactions may take about {duration(seconds)} on {cores}.")
        return None

    def require_feasible(self, budget: Budget) -> None:
        if obstacle := self.obstacle(budget):
            raise DataError(f"The tests of interactions cannot run: {obstacle}.")

    @lazy
    def stepwise(self) -> StepwiseSearch:
        analysis, grm = self._analysis, self._options.interactions.grm
        study, covariates = analysis.study, Covariates.of(analysis.study)
        kinship = kinship_of(study, grm, analysis.workers.local.threads) if self.is_mixed else None
        predictors = Predictors(
            replace(study, anchored=self.hypotheses.anchored, held_out=None),
            analysis.settings.coding,
        )
        values = covariates.standardised().apply(covariates.values)
        return StepwiseSearch(
            predictors, study.outcomes[0], values, kinship, self.hypotheses, analysis.workers
        )

    def findings(self, ledger: Ledger | None = None) -> Findings:
        findings = self.stepwise.findings(ledger or Ledger())
        if (variance := findings.kinship_variance) is not None:
            log.info(
                f"The mixed model's variance component is {variance:.3g} on the logit scale"
                + (", so its tests are the plain ones." if variance == 0 else ".")
            )
        separated = [row["column"] for row in findings.main_effects if row["separated"]]
        if separated or any(each.estimate.separated for each in findings.accepted):
            log.warning(
                "The data separate in the tests of main effects or interactions. The odds ratios "
                "marked as separated are Firth's. An extreme one says little about how large "
                "its effect is."
            )
        return findings

    def facts(self) -> dict[str, Any]:
        """What the report says of the study and the search, beside the findings."""
        study, hypotheses, mixed = self._analysis.study, self.hypotheses, self.stepwise.null.mixed
        names, anchored = np.array(study.column_names, object), hypotheses.anchored
        return {
            "outcomes": [study.outcome_codings[0].name],
            "snps": len(study.snps),
            "covariates": [column.name for column in study.covariates],
            "anchors": None if anchored is None else names[anchored].tolist(),
            "highest_order": hypotheses.highest_order,
            "kinship_snps": mixed and mixed.kinship.counted,
        }

    def verdicts(self, findings: Findings) -> list[Verdict]:
        """For the patterns of the analysis's final model."""
        dataset, stepwise = self._analysis.dataset, self.stepwise
        pattern_tests = PatternTests(stepwise.predictors, stepwise.null, self.hypotheses, findings)
        place = {name: at for at, name in enumerate(stepwise.predictors.names)}
        return [
            pattern_tests.verdict(
                [place[variable.column] for variable in dataset.definitions_of(pattern)],
                dataset.variables.matrix.values(pattern),
            )
            for pattern, _ in self._analysis.pruning.final.terms
        ]
