"""The forms in which a column is tested for a main effect. They share its part of α."""

import math
from typing import NamedTuple

import numpy as np

from lps_cli.glm.tails import log_tail
from lps_cli.inference.null_model import Adjustment
from lps_cli.inference.predictor import Contrast, Predictor, centred
from lps_cli.inference.predictors import Predictors
from lps_cli.runtime.bits import Array

SLOPE_SHARE = 0.9  # the splits share the rest


class GeneticModel(NamedTuple):
    place: int
    contrast: Contrast
    share: float  # of its column's part of α
    is_wide: bool  # the column is a factor whose effect one form cannot span


class MainEffect(NamedTuple):
    form: GeneticModel
    log_p: float
    log_p_main: float


def forms_of(predictor: Predictor) -> list[GeneticModel]:
    """Forms that part the samples alike count once, with their shares together."""
    shares = [SLOPE_SHARE] + [(1 - SLOPE_SHARE) / len(predictor.splits)] * len(predictor.splits)
    contrasts = [predictor.slopes[0], *predictor.splits]
    if predictor.slopes[0] in predictor.splits:
        contrasts, shares = predictor.splits, [1.0] * len(predictor.splits)
    present = np.flatnonzero([(predictor.level == at).any() for at in range(len(predictor.labels))])
    is_wide = predictor.snp is None and (
        len(predictor.labels) > 2 or predictor.measured is not None
    )
    forms: dict[object, GeneticModel] = {}
    for contrast, share in zip(contrasts, shares, strict=True):
        codes = None if contrast.by_level is None else np.array(contrast.by_level)[present]
        if codes is None or np.ptp(codes) > 0:
            key = None if codes is None else tuple(np.abs(codes - codes[0]) / np.ptp(codes))
            first = forms.get(key, GeneticModel(predictor.place, contrast, 0.0, is_wide))
            forms[key] = first._replace(share=first.share + share)
    total = sum(form.share for form in forms.values())
    return [form._replace(share=form.share / total) for form in forms.values()]


def row_of(predictors: Predictors, form: GeneticModel) -> Array:
    """[sample], centred."""
    return centred(predictors[form.place].values(form.contrast))


def adjustment_of(predictors: Predictors, form: GeneticModel) -> Adjustment:
    """What an accepted column adjusts other tests by. For a factor that is its whole effect: a
    level or a curve that was left out would pass for an effect of any SNP that goes with it."""
    if form.is_wide:
        return Adjustment((form.place,), centred(predictors[form.place].whole_effect()))
    return Adjustment((form.place,), row_of(predictors, form)[None])


def main_effect(
    form: GeneticModel, statistic: float, columns: int, freedom_left: float = 1.0
) -> MainEffect:
    log_p, corrected = log_tail(np.array([statistic, statistic * freedom_left])).tolist()
    return MainEffect(form, log_p, corrected + math.log(columns / form.share))
