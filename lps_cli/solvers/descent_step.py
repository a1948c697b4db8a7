"""Cyclic coordinate descent (Wu et al. 2009, section 2.5) on the quadratic model of the loss."""

from lps_cli.glm.design import add_multiple
from lps_cli.runtime.bits import Array
from lps_cli.runtime.jit import helper

_MOST_CYCLES = 5000


@helper
def soft_threshold(value: float, amount: float) -> float:
    return max(value - amount, 0.0) + min(value + amount, 0.0)


@helper
def descent_step(
    curvature: Array, slope: Array, penalty: Array, point: Array, tolerance: float
) -> None:
    """Move `point`, one coordinate at a time, until no update changes a slope by `tolerance`."""
    for _ in range(_MOST_CYCLES):
        largest = 0.0
        for column in range(len(point)):
            own = curvature[column, column]
            if own > 0:
                value = soft_threshold(own * point[column] - slope[column], penalty[column]) / own
                if value != point[column]:
                    largest = max(largest, own * abs(value - point[column]))
                    add_multiple(slope, value - point[column], curvature[column], len(point))
                    point[column] = value
        if largest < tolerance:
            return
