"""`lps crossval`: the whole analysis in folds. It writes crossval.tsv and crossval_samples.tsv."""

from lps_cli.options import CrossvalOptions, Options, ScrambleOptions
from lps_cli.prediction.crossval import cross_validate
from lps_cli.report import summary
from lps_cli.steps.session import opened, show
from lps_cli.store.manifest import Record
from lps_cli.store.tsv import by_column, id_columns, write_tsv


def command(options: Options) -> None:
    with opened(options) as session:
        analysis, folder = session.resumed("crossval"), session.folder
        folds, seed = options.crossval.folds, session.remembered_seed()
        result = cross_validate(analysis, folds, seed)
        samples = id_columns(analysis.study.samples) + result.samples()
        used = Options(crossval=CrossvalOptions(folds), scramble=ScrambleOptions(seed=seed))
        with folder.staging() as stage:
            write_tsv(stage / "crossval.tsv", by_column(result.rows()))
            write_tsv(stage / "crossval_samples.tsv", samples)
            folder.commit(stage, {"crossval": session.finished(Record(used))}, "crossval")
        show(summary.crossval_table(session.results))
