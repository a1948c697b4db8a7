"""`lps predict`: score new samples with a model file. It uses no analysis folder."""

import sys
from pathlib import Path

from lps_cli.errors import UsageError
from lps_cli.options import Options
from lps_cli.pipeline.model import PatternModel
from lps_cli.prediction.scoring import predict
from lps_cli.steps.session import require_data
from lps_cli.store.inputs import refuse_overwriting
from lps_cli.store.model_file import read_model
from lps_cli.store.saved_file import read_saved
from lps_cli.store.tsv import Columns, id_columns, tsv_chunks, write_tsv
from lps_cli.study.cohort import FileCohort
from lps_cli.study.sources import input_files


def command(options: Options) -> None:
    model = given_model(options)
    cohort = FileCohort(model.reading(options.data))
    write_table(options, [*id_columns(cohort.samples), *predict(model, cohort).items()])


def given_model(options: Options) -> PatternModel:
    check_files(options)
    if read_saved(options.job.model):
        raise UsageError(f"{options.job.model} holds findings, and no model. Use lps replicate.")
    return read_model(options.job.model)


def check_files(options: Options) -> None:
    require_data(options)
    refuse_overwriting([options.job.out or "-"], [options.job.model, *input_files(options.data)])


def write_table(options: Options, columns: Columns) -> None:
    if options.job.out in ("", "-"):
        sys.stdout.buffer.writelines(tsv_chunks(columns))
    else:
        write_tsv(Path(options.job.out), columns)
