"""Whether ending the path at a steep rise of the score ever changes the chosen λ."""

from lps_cli.messages import muted
from lps_cli.selection.tuning.path import Path, descending, sweep
from lps_cli.simulation.scenarios import simulate
from lps_cli.solvers.lasso import Lasso
from tests.validation.replicates import analysis_of, study_of
from tests.validation.tables import print_table


def same_choice(scenario, seed):
    simulated = simulate(scenario, seed)
    with muted():
        analysis = analysis_of(study_of(simulated), **simulated.options)
        short, lasso = analysis.path, Lasso(analysis.search.problem)
        full = Path(short.criterion)
        sweep(lasso, full, descending(short.points[0].fit.penalties), 200, clear_rise=float("inf"))
    return short.selected == full.selected, len(short.points) < len(full.points)


def table(runner):
    rows = []
    for scenario in ("shi1", "shi2", "shi3", "grouped1", "gaw", "rare", "weak", "null"):
        results = runner.map(same_choice, [(scenario, seed) for seed in runner.seeds(100)])
        same, shorter = map(sum, zip(*results, strict=True))
        rows.append([f"`{scenario}`", len(results), shorter, len(results) - same])
    print_table(
        "Stopping early", ["scenario", "replicates", "stopped sooner", "chose another λ"], rows
    )
