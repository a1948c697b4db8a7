"""Table 1 of Wu et al. (2009), at 5,000 SNPs and 500 samples."""

import numpy as np

from lps_cli.messages import muted
from lps_cli.simulation.scenarios import simulate
from tests.validation.replicates import analysis_of, count, study_of
from tests.validation.tables import print_table

# For ρ and the two sizes: λ₁, main effects found, λ₂, and all true predictors found.
PUBLISHED = {
    (0.0, 10, 10): (29.43, 5.0, 29.64, 5.84),
    (0.0, 10, 20): (29.43, 5.0, 10.86, 6.98),
    (0.0, 20, 10): (25.46, 5.0, 30.06, 5.84),
    (0.0, 20, 20): (25.46, 5.0, 25.49, 6.24),
    (0.8, 10, 10): (19.51, 5.0, 17.62, 5.04),
    (0.8, 10, 20): (19.51, 5.0, 6.16, 6.58),
    (0.8, 20, 10): (16.40, 5.0, 19.79, 5.04),
    (0.8, 20, 20): (16.40, 5.0, 16.28, 5.12),
}


def two_stages(seed, rho, first, second):
    """That paper's λ is for the summed loss, and so n times ours."""
    simulated = simulate("wu", seed, rho=rho)
    options = simulated.options | {"screen_lasso": first, "select": second}
    with muted():
        analysis = analysis_of(study_of(simulated), **options)
        found = count(simulated, analysis).found.sum()
    screen, penalty = analysis.screen, analysis.path.best.fit.penalties[0, 0]
    return screen.penalty * simulated.size, screen.kept[:5].sum(), penalty * simulated.size, found


def table(runner):
    rows = []
    for setting, published in PUBLISHED.items():
        ours = np.mean(
            runner.map(two_stages, [(seed, *setting) for seed in runner.seeds(50)]), axis=0
        )
        cells = [f"{mine:.2f} ({theirs:.2f})" for mine, theirs in zip(ours, published, strict=True)]
        rows.append([f"{setting[0]:g}", f"{setting[1]}, {setting[2]}", *cells])
    header = ["ρ", "sizes", "λ₁", "of 5 found", "λ₂", "of 7 found"]
    print_table("Wu et al. (2009), Table 1: lps (published)", header, rows)
