"""What a pattern's effect means, with the conditions under which it holds."""

from collections.abc import Iterator

from lps_cli.errors import counted
from lps_cli.pipeline.model import PatternModel
from lps_cli.report import nests
from lps_cli.report import wording as w
from lps_cli.report.results import Results
from lps_cli.runtime.bits import Array


def quantity(model: PatternModel, component: int) -> str:
    """What exp of a component is. Each is defined where the other outcomes are absent."""
    own = model.outcome_names(component)
    if len(model.outcomes) == 1:
        return "the odds of being a case"
    if len(own) == 3:
        return (
            f"the ratio of two odds ratios between {own[0]} and {own[1]}, that among samples with "
            f"{own[2]} over that among samples without,"
        )
    others = [each.name for each in model.outcomes if each.name not in own]
    among = f", among samples without {w.listed(others, 'or')}," if others else ""
    return f"the odds{' of' if len(own) == 1 else ' ratio between'} {w.listed(own)}{among}"


class Effects:
    def __init__(self, results: Results, found: list[nests.Nest]) -> None:
        self._results, self._model, self._nests = results, results.model, found
        self._containing = nests.containing(results)

    def text(self, place: int) -> str:
        component = self._model.patterns[place].component
        for each in self._results.empty_cells:
            if not each.covariate and each.bears_on(component):
                return f"{each.text}, so what this pattern would multiply has no finite estimate."
        numeric = w.carriers(self._results.patterns[place]) is None
        own = self._of_value(place) if numeric else self._of_carriers(place)
        return " ".join([*own, *self._other_outcomes(place)])

    def _multiplies(self, place: int) -> str:
        model, row = self._model, self._results.patterns[place]
        others = ["other patterns"] * (len(model.patterns) > 1)
        others += ["covariates"] * bool(model.covariates)
        return (
            f"{self._results.scale.changes(quantity(model, model.patterns[place].component))} by "
            f"{w.estimate(row, self._results.scale)}"
            + f", with the {w.listed(others)} held fixed"
            * bool(others)
        )

    def _of_value(self, place: int) -> Iterator[str]:
        patterns, larger = self._model.patterns, self._containing[place]
        own = patterns[place].variables
        yield f"Its value is {w.formula(own)}."
        if not larger:
            yield f"Each unit of it {self._multiplies(place)}."
            return
        rest = dict.fromkeys(v for at in larger for v in patterns[at].variables if v not in own)
        yield f"It is also a part of {w.numbered(larger)}, so its effect varies."
        zero = w.named(f"{w.formula([variable])} = 0" for variable in rest)
        yield f"Where {zero}, each unit of it {self._multiplies(place)}."

    def _of_carriers(self, place: int) -> Iterator[str]:
        yield from self._counts(place)
        larger = self._containing[place]
        smaller = [at for at, each in enumerate(self._containing) if place in each]
        if smaller:
            yield f"All of them also carry {w.numbered(smaller)}."
        if larger:
            yield f"It is a part of {w.numbered(larger)}, so its effect differs among its carriers."
        if smaller or larger:
            yield self._against_reference(place)
        conditions = ["on top of the patterns within it"] * bool(smaller)
        conditions += [f"in the absence of {w.numbered(larger)}"] * bool(larger)
        lead = f"{w.listed(conditions).capitalize()}, carrying" if conditions else "Carrying"
        yield f"{lead} it {self._multiplies(place)}."

    def _counts(self, place: int) -> Iterator[str]:
        results, effect = self._results, self._model.patterns[place]
        carriers = nests.carriers(results, effect)
        who = w.listed([w.condition(variable) for variable in effect.variables])
        yield (
            f"The carriers are the {counted(int(carriers.sum()), 'sample')} with {who}: "
            f"{self._outcomes_of(carriers, effect.component)}."
        )
        if results.settings.fit.tune_set:
            row = results.patterns[place]
            yield (
                f"The estimates use {w.count(w.carriers(row))} of them, among the "
                f"{results.fitted_samples:,} samples that were not held out."
            )

    def _outcomes_of(self, carriers: Array, component: int) -> str:
        results, outcomes = self._results, self._model.outcome_names(component)
        if not results.scale.is_odds:
            own, rest = (results.dataset.outcomes[0][side].mean() for side in (carriers, ~carriers))
            return f"their mean is {w.number(own, 4)}, against {w.number(rest, 4)} in the others"
        cases = int((carriers & nests.cases_of(results, component)).sum())
        others = int(carriers.sum()) - cases
        if len(self._model.outcomes) == 1:
            return f"{counted(cases, 'case')} and {counted(others, 'control')}"
        return f"{cases:,} with {w.listed(outcomes)}, and {counted(others, 'other')}"

    def _against_reference(self, place: int) -> str:
        nest = next(each for each in self._nests if place in each.members)
        scale = self._results.scale
        ratios = [group.effect[scale.column] for group in nest.groups if place in group.carried]
        ends = " to ".join(dict.fromkeys(map(w.number, (min(ratios), max(ratios)))))
        return (
            f"With {w.numbered(nest.members)} taken together, the {scale.noun} of its carriers is "
            f"{ends}, against the reference of the table below."
        )

    def _other_outcomes(self, place: int) -> Iterator[str]:
        effect = self._model.patterns[place]
        own, columns = effect.component + 1, {variable.column for variable in effect.variables}
        wider = [
            at
            for at, each in enumerate(self._model.patterns)
            if own != each.component + 1 and own & (each.component + 1) == own
            if columns.intersection(variable.column for variable in each.variables)
        ]
        if wider:
            yield f"Where another outcome is present, that can change through {w.numbered(wider)}."
