"""All of a study's columns as variables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lps_cli.coding.cuts import Cut, parse_cut
from lps_cli.coding.factors import FactorCoder
from lps_cli.coding.matrix import NumericCodes, VariableMatrix, stack
from lps_cli.coding.snps import (
    SnpBlock,
    SnpVariables,
    code_snps,
    define_snps,
    read_block,
    varied_enough,
)
from lps_cli.coding.variable import Variable
from lps_cli.errors import counted, first_few
from lps_cli.messages import log, muted
from lps_cli.options import CodingOptions
from lps_cli.runtime import bits
from lps_cli.study.missing import report_missing_calls
from lps_cli.study.study import Study
from lps_cli.tables.table import spelt

_BLOCK_GENOTYPES = 1 << 23


@dataclass(frozen=True)
class Variables:
    definitions: list[Variable]
    matrix: VariableMatrix


def code_study(study: Study, options: CodingOptions) -> Variables:
    """The SNPs' variables, then the factors'. Says in the log what was decided."""
    definitions, parts, gaps = [], [], [np.empty((0, 2), np.int64)]
    for block, coded, matrix in _snp_blocks(study, options):
        definitions += define_snps(block, coded, options, study.fill_genotypes)
        parts.append(matrix)
        gaps.append(block.missing)
    factors = code_factors(study, options)
    matrix = stack([*parts, _shifted(factors.matrix, len(study.snps))])
    report_missing_calls(study, np.concatenate(gaps))
    _describe(study, factors.definitions, matrix, options)
    return Variables(definitions + factors.definitions, matrix)


def coded_matrix(study: Study, options: CodingOptions) -> VariableMatrix:
    """The same values without their definitions, which a whole genome makes slow."""
    parts = [matrix for _, _, matrix in _snp_blocks(study, options)]
    return stack([*parts, _shifted(code_factors(study, options).matrix, len(study.snps))])


def _shifted(matrix: VariableMatrix, columns: int) -> VariableMatrix:
    return replace(matrix, column=matrix.column + columns)


def _snp_blocks(
    study: Study, options: CodingOptions
) -> Iterator[tuple[SnpBlock, SnpVariables, VariableMatrix]]:
    study.snps.require_room()
    for rows in bits.blocks(len(study.snps), study.size, _BLOCK_GENOTYPES):
        block = read_block(study, rows, options)
        coded = code_snps(block, options)
        yield block, coded, _shifted(coded.matrix, rows.start)


def code_factors(study: Study, options: CodingOptions) -> Variables:
    """The factors' variables, whose columns are places in `study.factors`."""
    cuts = _cuts(study, options)
    risk = study.cases_and_controls() if options.orient == "risk" else None
    definitions, rows, columns = [], [], []
    for place, factor in enumerate(study.factors):
        own = [cut for cut in cuts if cut.column == factor.name]
        coder = FactorCoder(factor, options, study.fill_factors, risk)
        for variable in dict.fromkeys(coder.variables(own)):
            values = variable.evaluate(factor)
            if variable.tests and not varied_enough(values.sum(), study.size, options):
                if own:
                    log.warning(
                        f"'{variable.name}' holds for (nearly) all samples or none; left out."
                    )
                continue
            if options.standardize:
                variable = variable._replace(centre=values.mean(), scale=values.std(ddof=1))
            definitions.append(variable)
            rows.append(values if options.coding == "additive" else values > 0)
            columns.append(place)
    table, column = np.array(rows).reshape(len(rows), study.size), np.array(columns, np.int64)
    if options.coding != "additive":
        return Variables(definitions, VariableMatrix.of_booleans(table > 0, column))
    nothing = np.zeros((len(rows), bits.word_count(study.size)), np.uint64)
    centre, scale = (np.array([getattr(v, f) for v in definitions]) for f in ("centre", "scale"))
    codes = NumericCodes(nothing, centre, scale, table.astype(float), np.arange(len(rows)))
    return Variables(definitions, VariableMatrix(nothing, study.size, column, codes))


def _cuts(study: Study, options: CodingOptions) -> list[Cut]:
    """The rules, with their columns spelt as in the study. Its reading has said so."""
    cuts = [parse_cut(rule) for rule in dict.fromkeys(options.cut)]
    with muted():
        names = spelt([cut.column for cut in cuts], [each.name for each in study.factors], "--cut")
    return [cut._replace(column=name) for cut, name in zip(cuts, names, strict=True)]


def _describe(
    study: Study, factors: list[Variable], matrix: VariableMatrix, options: CodingOptions
) -> None:
    if len(study.snps):
        allele = "risk" if options.orient == "risk" else "minor"
        log.info(
            f"{counted(len(study.snps), 'SNP')} ({first_few(study.snps.variants.name[:3])}"
            f"{', …' if len(study.snps) > 3 else ''}) gave "
            f"{counted(len(matrix) - len(factors), 'variable')}: {options.coding} coding of the "
            f"{allele} allele."
        )
    ruled = {cut.column for cut in _cuts(study, options)}
    chosen = [v.name for v in factors if v.kind != "cut" or v.column in ruled]
    guessed = [v.name for v in factors if v.kind == "cut" and v.column not in ruled]
    if chosen:
        log.info(f"Factors gave {first_few(chosen, 12)}.")
    if guessed:
        log.info(
            f"Cut at the {options.cut_default}, for want of a --cut rule: {first_few(guessed, 12)}."
        )
    unused = np.setdiff1d(np.arange(study.column_count), matrix.column)
    if len(unused):
        names = study.column_names
        log.info(
            f"{counted(len(unused), 'column')} gave no variable, being constant"
            f"{' or nearly so' if options.min_frequency else ''} in this coding: "
            f"{first_few(names[place] for place in unused)}."
        )
