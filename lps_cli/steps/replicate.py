"""`lps replicate`: test patterns or findings in a second cohort. It uses no analysis folder."""

from dataclasses import replace

from lps_cli.options import Options
from lps_cli.prediction.findings import replicate_findings
from lps_cli.prediction.replication import COLUMNS, replicate
from lps_cli.steps.predict import check_files, given_model, write_table
from lps_cli.store.saved_file import read_saved
from lps_cli.store.tsv import by_column, named_for
from lps_cli.study.cohort import FileCohort


def command(options: Options) -> None:
    if saved := read_saved(options.job.model):
        check_files(options)
        cohort = FileCohort(replace(options.data, na=(*saved.na, *options.data.na)))
        names = named_for(saved.outcome.family, [*COLUMNS, "form", "alleles"])
        return write_table(options, by_column(replicate_findings(saved, cohort), names))
    model = given_model(options)
    rows = replicate(model, FileCohort(model.reading(options.data)))
    write_table(options, by_column(rows, named_for(model.outcomes[0].family, COLUMNS)))
