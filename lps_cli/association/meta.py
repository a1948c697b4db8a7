"""The pooling of cohorts, with the checks that keep unlike things apart."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from lps_cli.association.alignment import Aligned, VariantList, as_numpy
from lps_cli.association.cohorts import TEXTS, CohortResults
from lps_cli.association.pooling import Pool
from lps_cli.errors import DataError, counted, first_few
from lps_cli.exclusions import Exclusion
from lps_cli.glm.estimates import Z
from lps_cli.glm.tails import critical_value
from lps_cli.messages import log
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array

_OTHER_BUILD, _OTHER_UNITS = 0.2, 2.5  # a share of moved variants, and a ratio of errors


class Meta:
    def __init__(self, count: int) -> None:
        self.variants, self.model, self._count = VariantList(), "", count
        self.pools: dict[str, Pool] = {}  # by term, and "" for the marginal effects
        self.references: dict[str, str] = {}
        self.cohorts: list[dict[str, Any]] = []
        self._first: dict[str, int] = {}  # the cohort in which each term was first met
        self._has_gem = self._is_own = False  # any so far, and the last
        self._digests: dict[bytes, str] = {}

    def add(self, cohort: CohortResults) -> list[Exclusion]:
        """Gives what it sets aside."""
        self._check_model(cohort)
        self._check_terms(cohort)
        facts: dict[str, Any] = {"name": cohort.name, "inflation": {}, "samples": 0, "pooled": 0}
        self.cohorts.append(facts)
        aside, last, aligned = list[Exclusion](), None, None
        for term, table in cohort.tables.items():
            if aligned is None or not table.select(TEXTS).equals(last):
                aligned, last = self.variants.align(table), table.select(TEXTS)
                aside = aside or self._report(cohort.name, table, aligned)
            z = self._pooled(term, table, aligned)
            facts["samples"] = max(facts["samples"], as_numpy(table["n"], 0).max(initial=0))
            facts["pooled"] = max(facts["pooled"], len(z))
            facts["inflation"][term] = np.median(z**2) / critical_value(0.5) if len(z) else None
            self._check_units(term)
        facts["set_aside"] = len(aside)
        return aside

    def _pooled(self, term: str, table: Any, aligned: Aligned) -> Array:
        name, estimates = self.cohorts[-1]["name"], table["beta_gxe" if term else "beta"]
        values = as_numpy(estimates, np.nan)
        digest = hashlib.sha256(np.sort(np.abs(values[np.isfinite(values)])).tobytes()).digest()
        if np.isfinite(values).any() and self._digests.setdefault(digest, name) != name:
            twice = f"{self._digests[digest]} and {name} have the same estimates"
            if self._is_own:
                raise DataError(f"{twice}, so one cohort was given twice. Leave one out.")
            if not term:
                log.warning(f"{twice}. If they are one cohort, the p-values are far too small.")
        pool = self.pools.setdefault(term, Pool(self._count, bool(term)))
        self._first.setdefault(term, len(self.cohorts) - 1)
        return pool.add(len(self.cohorts) - 1, table, aligned, len(self.variants))

    def _check_model(self, cohort: CohortResults) -> None:
        self._is_own = bool(cohort.model)
        if cohort.errors:
            log.info(f"{cohort.name} is GEM's output, whose {cohort.errors} errors are used.")
            if self.model:
                _warn_of_gem(self.model)
        elif self.cohorts and not self.model:
            _warn_of_gem(cohort.model)
        if cohort.model and self.model and cohort.model != self.model:
            raise DataError(
                f"{cohort.name} has the model {cohort.model}, and an earlier cohort {self.model}. "
                f"The family, --coding and --transform must be the same in all."
            )
        self.model = self.model or cohort.model
        if "additive" not in self.model and self.model and (cohort.errors or self._has_gem):
            raise DataError(f"GEM's effects are additive, and the others' model is {self.model}.")
        self._has_gem |= bool(cohort.errors)

    def _check_terms(self, cohort: CohortResults) -> None:
        """GEM names no level. Its exposure is a number, which a level 1 against 0 is too."""
        for term, reference in list(cohort.references.items()):
            name = term.partition("=")[0]
            for known, theirs in self.references.items():
                if {(term, reference), (known, theirs)} == {(name, ""), (f"{name}=1", "0")}:
                    cohort.tables[known] = cohort.tables.pop(term)
                    cohort.references[known] = theirs
                    del cohort.references[term]
                elif known.partition("=")[0] == name and theirs != reference:
                    here, there = (
                        f"against {each}" if each else "as a number" for each in (reference, theirs)
                    )
                    raise DataError(
                        f"{cohort.name} has {name} {here}, and an earlier cohort {there}. Code it "
                        f"alike in all, with the same reference level, and run lps assoc again."
                    )
        self.references |= cohort.references

    def _report(self, name: str, table: Any, aligned: Aligned) -> list[Exclusion]:
        shared, aside = ~aligned.is_new & (aligned.place >= 0), []
        for reason, rows in aligned.reasons.items():
            if names := table["variant"].filter(rows).to_pylist():
                log.warning(
                    f"{name}: set aside {counted(len(names), 'variant')} "
                    f"for {reason} ({first_few(names, 3)})."
                )
                aside += [(name, each, reason) for each in names]
        log.info(
            f"{name}: {counted(len(shared), 'variant')}, of which {shared.sum():,} are in an "
            f"earlier cohort, and {(aligned.sign < 0).sum():,} count the other allele."
        )
        if len(self.cohorts) > 1 and not shared.any():
            log.warning(f"{name} shares no variant with those before it. Check its IDs and build.")
        if moved := int(aligned.moved.sum()):
            cause = (
                "It seems to be on another genome build"
                if moved > _OTHER_BUILD * shared.sum()
                else "Check them"
            )
            log.warning(
                f"{name}: {counted(moved, 'variant')} lie elsewhere than in an earlier cohort, and "
                f"are matched by ID. {cause}; the tables have the earlier positions."
            )
        return aside

    def _check_units(self, term: str) -> None:
        """For one SNP, se × √n is about the same in all cohorts, if their units are."""
        first, last, pool = self._first[term], len(self.cohorts) - 1, self.pools[term]
        theirs, own = (pool.errors_by_size(at, self.cohorts[at]["samples"]) for at in (first, last))
        ratios = own[: len(theirs)] / theirs
        if len(ratios := ratios[np.isfinite(ratios)]):
            ratio = float(np.median(ratios))
            if not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
                log.warning(
                    f"For its size, {self.cohorts[last]['name']} has standard errors {ratio:.2g} "
                    f"times those of {self.cohorts[first]['name']}{f' for {term}' * bool(term)}. "
                    f"Check that the outcome and any exposure have the same units in both."
                )

    def finish(self) -> None:
        for term in self.pools if len(self.cohorts) > 1 else ():
            if lacking := [each["name"] for each in self.cohorts if term not in each["inflation"]]:
                log.warning(
                    f"{first_few(lacking)}: no results for {term or 'the marginal effects'}."
                )

    def tables(self, term: str) -> Iterator[dict[str, Array]]:
        """The rows of one term, a block at a time."""
        pool = self.pools[term]
        places = pool.places()
        for own in (places[part] for part in bits.blocks(len(places), 1, 50_000)):
            sites, rows = self.variants.table.take(own), pool.columns(own)
            variant, *site = (np.array(sites[name].to_pylist(), object) for name in TEXTS)
            site_columns, names = dict(zip(TEXTS[1:], site, strict=True)), {"variant": variant}
            if not term:
                first = {name: rows.pop(name) for name in list(rows)[:5]}
                yield site_columns | first | names | rows | self._odds_ratios(first)
                continue
            names["exposure"] = np.full(len(own), term, object)
            if not self.references[term]:
                rows["beta_exposed"] = rows["se_exposed"] = np.full(len(own), np.nan)
            reference = np.full(len(own), self.references[term], object)
            yield site_columns | names | rows | {"reference": reference}

    def _odds_ratios(self, rows: dict[str, Array]) -> dict[str, Array]:
        beta, reach = rows["beta"], Z * rows["standard_error"]
        ends = {"ci_low": beta - reach, "ci_high": beta + reach}
        if not self.model.startswith("logistic"):
            return ends
        return {name: np.exp(v.clip(max=700)) for name, v in ({"odds_ratio": beta} | ends).items()}


def _warn_of_gem(model: str) -> None:
    log.warning(f"GEM's output does not tell its model. Check that it is {model} too.")
