"""Every option, declared once. Defaults live in `lps_cli.options`, and are only shown here."""

import math
import re
from typing import Any

import click

from lps_cli import options as settings
from lps_cli.options import CHOICES, flag

_DEFAULTS: dict[str, Any] = {
    name: getattr(kind, name)
    for kind in (
        settings.DataOptions,
        settings.CodingOptions,
        settings.SearchOptions,
        settings.FitOptions,
        settings.PruneOptions,
        settings.ScrambleOptions,
    )
    for name in settings.names_of(kind)
} | {
    "tune": "bgacv",
    "max_hours": settings.DEFAULT_MAX_HOURS,
    "folds": settings.DEFAULT_FOLDS,
    "family": "binomial",
    "method": "lasso",
}


class Names(click.ParamType):
    """A list with commas, which may also be given in several parts."""

    name = "names"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, ...]:
        return tuple(part.strip() for part in str(value).split(",") if part.strip())


class _Shard(click.ParamType):
    name = "shard"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", str(value))
        if match is None or not 1 <= int(match[1]) <= int(match[2]):
            self.fail(f"'{value}' is not K/N with K from 1 to N, such as 3/10.", param, ctx)
        return int(match[1]), int(match[2])


class _Number(click.FloatRange):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


class _Option(click.Option):
    def get_help_extra(self, ctx: click.Context) -> Any:
        default = _DEFAULTS.get(self.name or "")
        shown = default not in (None, False, ()) or self.name == "seed"
        return (
            {"default": f"{default:g}" if isinstance(default, float) else str(default)}
            if shown
            else {}
        )


def option(
    name: str, kind: Any, metavar: str | None, text: str, *short: str, **more: Any
) -> click.Option:
    multiple = isinstance(kind, Names) or more.pop("multiple", False)
    return _Option(
        [*short, flag(name), name], type=kind, metavar=metavar, help=text, multiple=multiple, **more
    )


def _choice(name: str, text: str) -> click.Option:
    return option(name, click.Choice(CHOICES[name]), None, text)


def _switch(name: str, text: str) -> click.Option:
    return _Option([flag(name), name], is_flag=True, help=text)


FILE, NAMES, COUNT = click.Path(allow_dash=True, readable=False), Names(), click.IntRange(min=1)
SHARE, POSITIVE = _Number(0, 1), _Number(0, min_open=True)
_LEVEL = _Number(0, 1, min_open=True)

SOURCE = [
    option("bfile", FILE, "PREFIX", "PLINK 1 genotypes: .bed, .bim and .fam."),
    option("pfile", FILE, "PREFIX", "PLINK 2 genotypes: .pgen, .pvar and .psam."),
    option("vcf", FILE, "FILE", "VCF or BCF genotypes."),
    option("table", FILE, "FILE", "One row a sample: CSV, TSV, .raw, Parquet or xlsx; - is stdin."),
    option("pheno", FILE, "FILE", "A table with the outcome, if not in the table or the .fam."),
    option("pheno_name", NAMES, "NAME[,NAME]", "The outcome's column; up to three."),
    option("case", str, "VALUE", "The outcome's value for a case, where that is not obvious."),
    option("factors", FILE, "FILE", "A table of risk factors, which form patterns with the SNPs."),
    option("factor_name", NAMES, "A,B", "The columns that are risk factors."),
    option("covar", FILE, "FILE", "A table of adjustments: unpenalised, never in a pattern."),
    option("covar_name", NAMES, "A,B", "The columns that are covariates."),
    option("id_column", str, "NAME", "The column of sample IDs, if its name is unusual."),
    option("ignore", NAMES, "A,B", "Columns to leave out."),
    option("categorical", NAMES, "A,B", "Columns whose numbers are labels."),
    option(
        "na",
        str,
        "CODE",
        "A further missing-value code; COLUMN=CODE for one column. Repeatable.",
        multiple=True,
    ),
    _switch("round_dosages", "Round fractional dosages to whole genotypes."),
    _choice("half_calls", "How to read a VCF call such as ./1."),
    _choice("multiallelic", "What to do with a site of several alternate alleles."),
]
FILTERS = [
    option("keep", FILE, "FILE", "Use only the listed samples."),
    option("remove", FILE, "FILE", "Leave out the listed samples."),
    option("extract", FILE, "FILE", "Use only the listed variants."),
    option("exclude", FILE, "FILE", "Leave out the listed variants."),
    option("chr", NAMES, "1-22,X", "Use these chromosomes, or all. X, Y and MT need naming."),
    option("maf", _Number(0, 0.5), "X", "Leave out variants of a lower minor allele frequency."),
    option("geno", SHARE, "X", "Leave out variants with a larger share of missing calls."),
    option("mind", SHARE, "X", "Leave out samples with a larger share of missing calls."),
    _choice("missing_genotypes", "Fill with the commonest call, drop the sample, or stop."),
    _choice("missing_factors", "The same for risk factors."),
]
STANDARDIZE = _switch("standardize", "Give each numeric column mean 0 and variance 1.")
CODING = [
    _choice("coding", "The variables that a SNP gives."),
    STANDARDIZE,
    option(
        "cut", str, "RULE", "Such as 'age>=55', '55<=age<70' or sex=F. Repeatable.", multiple=True
    ),
    _choice("cut_default", "The cut point of a continuous column that has no rule."),
    option("barcode_k", POSITIVE, "K", "Standard deviations above the lowest mode, for barcode."),
    option(
        "min_frequency",
        _Number(0, 0.5),
        "X",
        "Leave out variables that are 1, or 0, in a smaller share of samples.",
    ),
    _choice("orient", "With risk, 1 is the side with the higher case rate."),
]
SCREEN = [
    option("screen_p", _LEVEL, "P", "Keep columns with p at most this; 0.05 for lps screen."),
    option("screen_top", COUNT, "N", "Keep the N columns with the smallest p_joint."),
    option("screen_fdr", _LEVEL, "Q", "Keep columns at this false discovery rate."),
    option("screen_lasso", COUNT, "N", "Keep N columns, chosen jointly by the lasso."),
]
SEARCH = [
    option("max_order", COUNT, "Q", "The most variables in a pattern.", "-q"),
    option("min_support", COUNT, "N", "The fewest samples that must carry a pattern."),
    option(
        "export", FILE, "FILE", "Also write the explicit pattern matrix: TSV, .csv or .parquet."
    ),
]
MAX_HOURS = option("max_hours", POSITIVE, "H", "Refuse a search that is expected to take longer.")
FIT = [
    _choice("tune", "The score that chooses λ."),
    option("tune_set", FILE, "FILE", "IDs of samples to hold out, on which both steps are tuned."),
    option("lambda_", POSITIVE, "X", "Fit at this λ, which multiplies Σ|c| beside the mean loss."),
    option("select", COUNT, "N", "Find the λ that gives exactly N patterns."),
    option("max_patterns", COUNT, "N", "Stop the path at this many patterns."),
    _choice("solver", "Reduced Newton steps, or coordinate descent."),
    option("group_size", COUNT, "G", "Grouped LPS, with G variables a group."),
    MAX_HOURS,
]
PRUNE = [
    _choice("rule", "The paper's elimination, prices that allow for the search, or no pruning."),
    option(
        "alpha",
        _Number(0, 1, True, True),
        "A",
        "For calibrated: the chance of any pattern if nothing has an effect.",
    ),
]
SCRAMBLE = [
    option("permutations", click.IntRange(min=0), "N", "How many of each null."),
    _choice("null", "No association at all, or the final model taken as the truth."),
]
SHARDS = [
    option("shard", _Shard(), "K/N", "Do the Kth of N shares of the work, as in a job array."),
    _switch("merge", "Finish from the shards; fails while one is missing."),
]
NO_REPORT = _switch("no_report", "Write no report.html or figures.")
FOLDS = option("folds", click.IntRange(min=2), "K", "How many folds.")
PATH = [
    _choice("family", "The kind of outcome."),
    _choice("method", "With lar, a variable never leaves."),
    option("max_steps", COUNT, "N", "Stop after N events: 50 for patterns, 1000 for columns."),
    STANDARDIZE,
    MAX_HOURS,
]
MODEL = option("model", FILE, "FILE", "A model file, such as results/model.json. Required.")
OUT_FILE = option("out", FILE, "FILE", "Where to write the table, if not to standard output.")
SIMULATE = [
    option(
        "format", click.Choice(["csv", "parquet", "plink"]), None, "The format; csv unless given."
    ),
    option("samples", click.IntRange(min=10), "N", "How many samples, if not the scenario's own."),
    option("variables", COUNT, "P", "How many variables or SNPs, if not the scenario's own."),
    option("rho", SHARE, "R", "The scenario's correlation, where it has one."),
    option("rho2", SHARE, "R", "Its second correlation."),
]

OUT = option("out", FILE, "DIR", "The folder of the analysis. Required.")
SEED = option("seed", click.IntRange(min=0), "N", "The seed of all random draws.")
SCHEDULER = option("scheduler", str, "ADDRESS", "Spread the work over this Dask cluster.")
GENERAL = [
    option("config", FILE, "FILE", "Read options from a TOML file; flags win."),
    option(
        "threads",
        click.IntRange(1, 4096),
        "N",
        "How many threads; all that the job may use unless given.",
    ),
    _switch("quiet", "Print only warnings, errors and results."),
    _switch("verbose", "Print details too."),
]
