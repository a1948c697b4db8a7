"""Which columns are the outcomes, the covariates, the SNPs and the factors."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from lps_cli.errors import DataError, UsageError, counted, first_few, suggestion
from lps_cli.genotypes.table.headings import is_raw
from lps_cli.genotypes.table.neighbours import Split, split_snps
from lps_cli.messages import log
from lps_cli.runtime.bits import Array
from lps_cli.study.identifiers import counts_the_samples
from lps_cli.study.outcome import (
    USUAL_OUTCOMES,
    OutcomeCoding,
    case_as_in_model,
    code_outcome,
    is_quantitative,
)
from lps_cli.study.sheet import Sheet
from lps_cli.study.sources import Sources
from lps_cli.tables.cells import Column, to_number


def read_outcomes(
    sources: Sources, family: str | None = None, known: OutcomeCoding | None = None
) -> tuple[Array, list[OutcomeCoding]]:
    """`known` is a model's outcome. Without --pheno-name, a column of its name is preferred."""
    values, codings, options = [], [], sources.options
    columns = _outcome_columns(sources, known.name if known else "")
    for column, source, plink in columns:
        if family != "binomial" and (family or is_quantitative(column, options)):
            values.append(_measurements(column, source, len(columns), family or options.family_))
            codings.append(OutcomeCoding(column.name, "", "", (known or options).transform))
            continue
        case = sources.options.case or (known and case_as_in_model(column, known))
        coded, coding = code_outcome(column, source, case, plink)
        log.info(
            f"Outcome '{coding.name}' of {source}, with case = {coding.case} and control = "
            f"{coding.control}: {(coded == 1).sum():,} cases, {(coded == 0).sum():,} controls, "
            f"{np.isnan(coded).sum():,} missing."
        )
        values.append(coded)
        codings.append(coding)
    return np.array(values), codings


def _measurements(column: Column, source: str, outcomes: int, family: str | None) -> Array:
    where, known = f"The outcome '{column.name}' in {source}", column.values[~column.missing]
    if column.levels is not None:
        words = [repr(each) for each in column.levels if math.isnan(to_number(each))]
        raise DataError(
            f"{where} must hold numbers, and holds {first_few(words, 3)}. Correct that, or declare "
            f"a code for missing values with --na."
        )
    if outcomes > 1:
        raise UsageError(
            f"{where} is quantitative, and several outcomes can only be binary. Name one at a "
            f"time with --pheno-name."
        )
    if len(known) == 0:
        raise DataError(f"{where} is missing for every sample. Give it with --pheno FILE.")
    why = f", having {counted(len(np.unique(known)), 'value')}" * (family is None)
    log.info(
        f"Outcome '{column.name}' of {source} is quantitative{why}: {len(known):,} samples from "
        f"{known.min():g} to {known.max():g}, with a median of {np.median(known):g}; "
        f"{column.missing.sum():,} missing."
    )
    return column.values


def _outcome_columns(sources: Sources, usual: str) -> list[tuple[Column, str, bool]]:
    """Each outcome's column, its file, and whether that file follows PLINK's conventions."""
    options, file = sources.options, sources.genotype_file
    if sources.pheno is None and file is not None:
        own = {cells.name: cells for cells in file.phenotypes}
        in_a_table = usual not in own and any(usual in sheet.names for sheet in sources.sheets)
        names = options.pheno_name or ((usual,) if usual in own or in_a_table else tuple(own)[:1])
        if names and all(name in own for name in names):
            for name in set(names).intersection(file.disputes):
                raise DataError(
                    f"The filesets disagree on the phenotype: {file.disputes[name]}. Give the "
                    f"outcome with --pheno FILE."
                )
            return [
                (own[name].read(options.missing_codes(name)), own[name].source, True)
                for name in names
            ]
        if not names or not any(names[0] in sheet.table for sheet in sources.sheets):
            what = f"no phenotype '{names[0]}'" if names else "no phenotype"
            hint = suggestion(names[0], own) if names else ""
            raise DataError(f"{file.samples.source} has {what}. Give it with --pheno FILE.{hint}")
    found = []
    places = [sources.pheno] if sources.pheno else sources.sheets
    hinted = [usual] if any(usual in sheet.names for sheet in places) else []
    for name in options.pheno_name or hinted or [_default_outcome(sources)]:
        sheet = sources.holding(name, "--pheno-name", *places)
        # 0 is "unknown" beside 1 and 2 only in files that PLINK itself wrote or marked.
        plink = is_raw(sheet.table) or sheet.table.names[0] in ("#FID", "#IID")
        found.append((sheet.column(name), sheet.table.source, plink))
    return found


def _default_outcome(sources: Sources) -> str:
    sheet = sources.pheno or sources.sheets[0]
    if is_raw(sheet.table):
        return "PHENOTYPE"
    options = sources.options
    names = sheet.others([*options.covar_name, *options.factor_name])
    usual = [name for name in names if name.casefold() in USUAL_OUTCOMES]
    if sources.pheno is not None and len(names) == 1:
        return names[0]
    if len(usual) == 1:
        return usual[0]
    raise UsageError(
        f"It is not clear which column of {sheet.table.source} is the outcome. Name it with "
        f"--pheno-name; the columns are {first_few(usual or names, 12)}."
    )


def read_covariates(sources: Sources, taken: list[str]) -> list[Column]:
    """`taken` names the outcomes."""
    options = sources.options
    names = list(options.covar_name)
    for sheet in sources.covar if not names else ():
        if sheet is sources.main or (sheet in sources.factors and not options.factor_name):
            raise UsageError("--covar names a file that also holds factors. Add --covar-name.")
        # A file of factors may serve for both. Another that names a factor means it.
        claimed = (
            options.factor_name
            if sheet in sources.factors or not (sources.factors or sources.main)
            else ()
        )
        if not (own := sheet.others([*taken, *claimed])):
            raise UsageError(f"{sheet.table.source} has no covariates left. Add --covar-name.")
        names += [name for name in own if name not in names]
    for name in set(names).intersection(taken):
        raise UsageError(f"'{name}' cannot be a covariate and also the outcome, or be tested.")
    return _picked(sources, names, "--covar-name", sources.covar)


def in_both_roles(sources: Sources, covariates: list[Column]) -> list[str]:
    """The covariates that are factors too: by --factor-name, or as a table of --factors has them
    that is not the covariate's own."""
    options, both = sources.options, []
    for column in covariates:
        own = sources.holding(column.name, "--covar-name", *sources.covar or sources.sheets)
        others = [
            each for each in sources.factors if each is not own and column.name in each.others([])
        ]
        if column.name in options.factor_name or (others and not options.factor_name):
            _require_same(column, own, others)
            both.append(column.name)
    if both:
        log.info(
            f"Both a factor and a covariate, so tested and always adjusted for: {first_few(both)}."
        )
    return both


def _require_same(column: Column, own: Sheet, others: list[Sheet]) -> None:
    for sheet in others:
        other = sheet.column(column.name, column.levels is not None)
        known = ~column.missing & ~other.missing
        pairs = np.unique(np.c_[column.values, other.values][known], axis=0)
        if any(len(set(side)) < len(pairs) for side in pairs.T):
            raise DataError(
                f"{own.table.source} and {sheet.table.source} both have a column '{column.name}', "
                f"with different values. Rename one, or remove it."
            )


def _picked(sources: Sources, names: Sequence[str], option: str, own: list[Sheet]) -> list[Column]:
    """Columns from the tables of their option, or without those from any table."""
    sheets = {name: sources.holding(name, option, *own or sources.sheets) for name in names}
    for idle in (sheet for sheet in own if not any(name in sheet.table for name in names)):
        if idle is not sources.main:
            log.warning(f"No column of {idle.table.source} is used. Check {option}.")
    return [sheet.column(name, name in sheet.options.categorical) for name, sheet in sheets.items()]


def read_columns(
    sources: Sources, taken: list[str], cut_columns: Collection[str], find_snps: bool
) -> Split:
    options, main = sources.options, sources.main
    for name in set(options.factor_name).intersection(taken):
        raise UsageError(f"'{name}' cannot be both the outcome and a factor.")
    apart, named = [sheet for sheet in sources.factors if sheet is not main], list[str]()
    if main is not None:
        if not apart or main in sources.factors:
            named = [n for n in options.factor_name if not any(n in each.table for each in apart)]
        split = _split_main(main, taken, named, cut_columns, find_snps)
        if named or (options.factor_name and main in sources.factors):
            unused = [each.name for each in split.factors if each.name not in named]
            kept = [each for each in split.factors if each.name in named]
            split = split._replace(factors=kept, unused=unused)
    else:
        assert sources.genotype_file is not None
        split = Split(sources.genotype_file.genotypes, [], {})
    names = [name for name in options.factor_name if name not in named]
    if not options.factor_name:
        names = [name for sheet in apart for name in sheet.others(taken)]
    factors = split.factors + _picked(sources, names, "--factor-name", apart)
    asked = {*options.factor_name, *options.categorical, *cut_columns}
    kept = _informative(factors, asked if find_snps else None)
    unused = [
        *split.unused,
        *sorted({each.name for each in factors} - {each.name for each in kept}),
    ]
    return split._replace(factors=kept, unused=unused)


def _split_main(
    main: Sheet, taken: list[str], named: list[str], cut_columns: Collection[str], find_snps: bool
) -> Split:
    for name in named:
        main.table.require(name, "--factor-name")
    names = main.others(taken)
    names += [name for name in named if name not in names]  # such as SEX of a .raw file
    never = {*named, *main.options.categorical, *cut_columns} if find_snps else set(names)
    return split_snps(main.table, names, main.options, never)


def _informative(factors: list[Column], asked: set[str] | None) -> list[Column]:
    """Without empty columns, nor, unless they were `asked` for, those that count the samples."""
    empty = [column.name for column in factors if column.missing.all()]
    if empty:
        log.warning(f"Left out {first_few(empty)}, which no sample has a value for.")
    serial = [
        c.name
        for c in factors
        if asked is not None and c.name not in asked and counts_the_samples(c)
    ]
    if serial:
        log.warning(
            f"Left out {first_few(serial)}, which gives each sample a label or a serial number of "
            f"its own. If it is a risk factor, give it a --cut rule."
        )
    unused = {*empty, *serial}
    return [column for column in factors if column.name not in unused]
