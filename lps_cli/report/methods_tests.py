"""The methods' account of the tests of main effects and interactions."""

from collections.abc import Iterator

from lps_cli.errors import counted
from lps_cli.inference.interactions.tests import MARGIN
from lps_cli.report import answers
from lps_cli.report import wording as w
from lps_cli.report.methods_data import first_step
from lps_cli.report.results import Results


def tests(results: Results) -> Iterator[str]:
    yield from _main_effects(results)
    if results.findings.sets or answers.tested_orders(results):
        yield from _sets(results)
    if answers.is_mixed(results):
        yield from _mixed_model(results)


def _main_effects(results: Results) -> Iterator[str]:
    facts, findings = results.facts("interactions"), results.findings
    adjusted = f" and {w.named(facts['covariates'])}" * bool(facts["covariates"])
    unfilled = ", and not filled as above" * (first_step(results) != "interactions")
    yield (
        f"Each of {counted(findings.columns, 'column')} was tested for a main effect by logistic "
        f"regression in all {facts['samples']:,} samples, beside the other accepted "
        f"columns{adjusted}, with a missing value set to the column's mean{unfilled}. A SNP was "
        f"tested per allele and in its three splits, and a factor in each of its indicators and "
        f"any trend. Each likelihood ratio was multiplied by the larger of ½ and 1 − k/m, for k "
        f"other coefficients and m effective samples (Kish's, from the fitted variances). The "
        f"p-values then had a weighted Bonferroni correction, for a family-wise level of "
        f"{answers.alpha(results):g}."
    )
    if findings.main_effects:
        yield (
            "The odds ratio of each main effect is for its best form, beside the other accepted "
            "columns. Of those, a SNP entered in its best form, and a factor with all its levels. "
            "A measurement that had been cut also had a natural spline with up to five knots."
        )
    if any(row["separated"] for row in findings.main_effects):
        yield "Those that are marked were fitted by Firth’s method because of separation."


def _sets(results: Results) -> Iterator[str]:
    facts, options = results.facts("interactions"), results.records["interactions"].options
    kept = " of the columns that the screen kept" * ("screen" in results)
    null = ["the effects accepted before", "the whole main effect of each column"]
    if facts["covariates"]:
        null = ["the covariates", *null, "each column's product with each covariate"]
    triples = ", and a triple as a table beside its pairs and in its best single cell"
    triples *= len(results.findings.sets) > 1 or 3 in answers.tested_orders(results)
    scanned = (
        f"All {answers.searched_sets(results)}{kept} were scanned for interaction on the odds "
        f"scale, and the promising ones were refitted"
        if results.findings.sets
        else "The columns of each lasso pattern were tested for interaction on the odds scale"
    )
    yield (
        f"{scanned} in the samples with all their values. The "
        f"null model held {w.listed(null)}. A pair was tested by likelihood "
        f"ratio as a table, per allele, and in each product of splits"
        f"{triples}. For the sake of sparse cells, each test added about one pseudo-sample to each "
        f"cell, at the null model's risk. A weighted harmonic mean of these p-values was "
        f"multiplied by {MARGIN:g} as a margin, and had a Bonferroni correction, weighted by the "
        f"columns' main effects, for a family-wise level of "
        f"{answers.alpha(results):g}. A set was called linked if two of its SNPs lay within "
        f"{options.interactions.window:,g} kb, or had r² above 0.1 beyond chance without lying on "
        f"different chromosomes."
    )
    if not results.findings.sets:
        yield (
            f"That correction counted all the sets of up to {facts['highest_order']} columns{kept} "
            f"that could have been tested."
        )
    elif facts["highest_order"] > len(results.findings.sets) + 1:
        yield (
            f"The level was shared with the lasso's patterns, up to order {facts['highest_order']}."
        )
    if any(each.reri for each in results.findings.accepted):
        yield "Intervals of RERI are by the delta method."


def _mixed_model(results: Results) -> Iterator[str]:
    snps = results.facts("interactions")["kinship_snps"]
    source = f"from {counted(snps, 'autosomal SNP')}" if snps else "that was given"
    yield (
        f"These tests allowed for relatedness by a logistic mixed model, fitted by penalised "
        f"quasi-likelihood with a relationship matrix {source}. Beside the covariates alone, its "
        f"variance component was {w.number(results.findings.kinship_variance)} on the logit scale. "
        f"Each likelihood ratio held the random effects fixed, and was scaled by the ratio of the "
        f"statistics with and without their variance."
    )
    if snps:
        yield (
            "For the main effect of a SNP, its chromosome was left out of the matrix, if it was "
            "known and the others held at least half of the SNPs, and at least 1,000."
        )
    if "fit" in results:
        yield "The lasso and any permutations did not allow for relatedness."
