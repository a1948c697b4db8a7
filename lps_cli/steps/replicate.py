"""`lps replicate`: test a model's patterns in a second cohort. It uses no analysis folder."""

from lps_cli.options import Options
from lps_cli.prediction.replication import COLUMNS, replicate
from lps_cli.steps.predict import given_model, write_table
from lps_cli.store.tsv import by_column, named_for
from lps_cli.study.cohort import FileCohort


def command(options: Options) -> None:
    model = given_model(options)
    rows = replicate(model, FileCohort(model.reading(options.data)))
    write_table(options, by_column(rows, named_for(model.outcomes[0].family, COLUMNS)))
