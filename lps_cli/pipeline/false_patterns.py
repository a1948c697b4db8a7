"""What the permutations say: how many patterns chance finds, and how sure each real one is."""

from collections.abc import Sequence
from typing import Any

from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.max_statistic import MaxStatistic

Row = dict[str, Any]


class Tally:
    def __init__(self, analysis: Analysis, results: Sequence[Row]) -> None:
        self._search, self._terms = analysis.search, analysis.pruning.final.terms
        self._own = {self._search.identity(term) for term in self._terms}
        self._results = results
        self._orders = len(analysis.dataset.searched)

    def _of(self, null: str) -> list[Row]:
        return [result for result in self._results if result["null"] == null]

    def _false(self, result: Row) -> list[Row]:
        true = self._own if result["null"] == "model" else set()
        return [found for found in result["found"] if found["identity"] not in true]

    def runs(self) -> list[Row]:
        """The rows of scramble.tsv."""
        return [
            {
                "null": result["null"],
                "permutation": result["permutation"],
                "patterns": len(self._false(result)),
                "found": "; ".join(found["name"] for found in self._false(result)) or None,
                "max_statistic": result["max_statistic"],
            }
            for result in self._results
        ]

    def rates(self) -> list[Row]:
        """The rows of false_patterns.tsv."""
        nulls = dict.fromkeys(result["null"] for result in self._results)
        orders: list[int | str] = [*range(1, self._orders + 1), "any"]
        return [self._rate(null, order) for null in nulls for order in orders]

    def _rate(self, null: str, order: int | str) -> Row:
        counts = [
            sum(order in ("any", found["order"]) for found in self._false(result))
            for result in self._of(null)
        ]
        holding = sum(count > 0 for count in counts)
        low, high = exact_interval(holding, len(counts))
        return {
            "null": null,
            "order": order,
            "count": sum(counts),
            "per_run": sum(counts) / len(counts),
            "share_of_runs": holding / len(counts),
            "share_low": low,
            "share_high": high,
            "runs": len(counts),
        }

    def certainty(self) -> list[Row]:
        """`p_adjusted` and `refound` for each pattern of the model."""
        maxima = [result["max_statistic"] for result in self._of("outcome")]
        again = [{found["identity"] for found in result["found"]} for result in self._of("model")]
        association, rows = MaxStatistic(self._search.problem), []
        for term in self._terms:
            # A permutation that ties with the data counts against them, whatever the rounding.
            statistic, identity = association.of(term), self._search.identity(term)
            beaten = sum(largest >= statistic * (1 - 1e-9) for largest in maxima)
            refound = sum(identity in each for each in again)
            rows.append(
                {
                    "p_adjusted": (1 + beaten) / (1 + len(maxima)) if maxima else None,
                    "refound": refound / len(again) if again else None,
                }
            )
        return rows


def exact_interval(events: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for a share."""
    from scipy.special import betaincinv

    low = betaincinv(events, trials - events + 1, 0.025) if events else 0.0
    high = betaincinv(events + 1, trials - events, 0.975) if events < trials else 1.0
    return float(low), float(high)
