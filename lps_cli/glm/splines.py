"""Smooth curves, for effects whose shape is not known."""

import numpy as np

from lps_cli import constants
from lps_cli.glm.ranks import mid_ranks
from lps_cli.runtime.bits import Array


def natural_spline(values: Array, knots: Array | None = None, slope: bool = False) -> Array:
    """The line, then cubic pieces that are straight beyond the outer knots; or their slopes.

    This is the truncated power basis (Hastie, Tibshirani and Friedman 2009, equation 5.4).
    """
    centre, unit = np.nanmean(values), np.nanstd(values) or 1.0
    knots = np.nanquantile(values, constants.SPLINE_KNOTS) if knots is None else knots
    scaled, knots = (values - centre) / unit, np.unique(((knots - centre) / unit).round(9))
    beyond = np.maximum(scaled - knots[:, None], 0)
    cubes = 3 * beyond * beyond if slope else beyond * beyond * beyond
    pieces = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    return np.vstack([np.ones(len(values)) if slope else scaled, pieces[:-1] - pieces[-1:]])


def dose_response(values: Array) -> Array:
    """Rows that span any plausible effect of a measurement. NaN is missing.

    Many samples at one extreme, such as the unexposed, get a term of their own, and the knots lie
    among the others. The ranks of a skewed measurement let its effect level off.
    """
    known = values[~np.isnan(values)]
    masses = [e for e in (known.min(), known.max()) if (known == e).mean() >= constants.POINT_MASS]
    rest = known[~np.isin(known, masses)]
    rest = rest if len(rest) else known
    rows = [natural_spline(values, np.quantile(rest, constants.SPLINE_KNOTS))]
    rows += [np.where(np.isnan(values), np.nan, values == each) for each in masses]
    if abs(((known - known.mean()) ** 3).mean()) > known.std() ** 3:
        rows.append(np.full(len(values), np.nan))
        rows[-1][~np.isnan(values)] = mid_ranks(known) / len(known)
    return np.vstack(rows)
