"""What a release offers and writes. To record one, from the root of this repository:

    PYTHONPATH=/path/to/release python -P tests/release/record.py

`test_promises.py` runs the same script on the present code. This file imports nothing from `tests`,
as the release has a package of that name too.
"""

import functools
import inspect
import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import click
import pandas as pd

import lps_cli
from lps_cli.cli.commands import lps

RECORDS = Path(__file__).parent / "records"

SIMULATIONS = """
simulate example --samples 300 --out study
simulate example --samples 300 --format plink --out study
simulate eyes --samples 200 --seed 1 --out eyes
"""
# Most options stay at their defaults, so that a change to one shows in the tables.
ANALYSES = """
run --bfile study/study --factors study/factors.tsv --permutations 3 --out run
screen --table study/study.csv --covar-name age --out steps
expand -q 3 --min-support 5 --out steps
fit --tune bic --out steps
backward --rule calibrated --out steps
scramble --permutations 2 --null outcome --shard 1/2 --out steps
scramble --permutations 2 --null outcome --shard 2/2 --out steps
scramble --merge --out steps
crossval --out steps
path --max-steps 4 --out steps
report --out steps
path --table study/factors.tsv --pheno-name age --ignore sex --family gaussian --out lars
predict --model run/model.json --table study/study.csv --out run/scores.tsv
run --table eyes/study.csv --pheno-name left,right --permutations 0 --no-report --out two
expand --table eyes/study.csv --pheno-name left --factor-name x1,x2 --export one/x.tsv --out one
"""
# What later releases added. A release is held to its own lines and those of all before it.
ADDED = {
    "1.1.0": """
simulate families --samples 900 --variables 1200 --format plink --out families
simulate threshold --samples 3000 --variables 12 --format plink --out pair
simulate example --samples 1200 --seed 2 --format plink --out second
simulate biobank --samples 6000 --variables 30 --format plink --out bank
interactions --bfile pair/study --out tested
interactions --bfile second/study --factors second/factors.tsv -q 3 --out triples
interactions --bfile bank/study --factors bank/factors.tsv --covar bank/covar.tsv --with smoking \
    --out gxe
interactions --bfile families/study --chr 13-20 --kinship --out mixed
interactions --bfile pair/study --shard 1/2 --out array
interactions --bfile pair/study --shard 2/2 --out array
interactions --merge --out array
run --bfile second/study --factors second/factors.tsv --with smoking --permutations 0 --out with
replicate --model with/model.json --table study/study.csv --out with/replicated.tsv
""",
}
MISTAKES = """
--version
fit --help
nonsense
run --table study/study.csv
run --out new
run --table study/study.csv --bfile study/study --out new
run --table study/study.csv --no-such-option --out new
run --table study/study.csv -q 0 --out new
run --table study/study.csv --lambda 0.1 --select 2 --out new
run --table study/study.csv --config absent.toml --out new
run --table absent.csv --out new
run --table study/study.csv --pheno-name age --out new
run --table study/study.csv --lambda 10 --permutations 0 --no-report --out empty
fit --out absent
scramble --shard 3/2 --out steps
predict --model study/truth.json --table study/study.csv
"""
# An option's kind is known by which of these it takes.
PROBES = ("-1", "0", "0.3", "0.7", "1", "2", "10", "5000", "1.5", "1/2", "a,b", "word")


def commands_of(script):
    return [shlex.split(line) for line in script.strip().splitlines()]


def script_of(version):
    added = [lines for since, lines in ADDED.items() if _numbers(since) <= _numbers(version)]
    return [each for lines in (SIMULATIONS, ANALYSES, *added) for each in commands_of(lines)]


def _numbers(version):
    return tuple(map(int, version.split(".")))


def _takes(parameter, value):
    try:
        parameter.type.convert(value, None, None)
    except click.BadParameter:
        return False
    return True


def _described(parameter, context):
    if getattr(parameter, "is_flag", False):
        return {"switch": True}
    choices = list(getattr(parameter.type, "choices", ()))
    is_option = isinstance(parameter, click.Option)
    return {
        "switch": False,
        "repeatable": parameter.multiple,
        "default": parameter.get_help_extra(context).get("default") if is_option else None,
        "takes": choices or [value for value in PROBES if _takes(parameter, value)],
    }


def options():
    """Each spelling of each option, such as `run -q`, with what it takes."""
    context = click.Context(lps)
    return {
        f"{name} {spelling}": _described(parameter, context)
        for name in lps.list_commands(context)
        for parameter in lps.get_command(context, name).params
        for spelling in parameter.opts
    }


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]


def _keywords(call, command):
    """Those of a command's options that a function knows. No option takes the value tried."""
    known = []
    for name in (key.split(" --")[1] for key in options() if key.startswith(f"{command} --")):
        keyword = "lambda_" if name == "lambda" else name.replace("-", "_")
        try:
            call(**{keyword: object()})
        except lps_cli.UsageError as error:
            if "is not an option" not in str(error):
                known.append(keyword)
    return known


def use_python(version):
    """Write the API's tables to python/, and describe its names."""
    Path("python").mkdir()
    study = pd.read_csv("study/study.csv")
    model = lps_cli.fit(study, pheno_name="y", ignore=["snp40"], lambda_=0.025, permutations=2)
    model.save("python/model.json")
    frames = {
        "patterns": model.patterns,
        "false_patterns": model.false_patterns,
        "loaded": lps_cli.load("python/model.json").patterns,
        "loaded_two": lps_cli.load("two/model.json").patterns,
        "predicted": model.predict(study.iloc[5:10]).reset_index(),
    }
    calls = lps_cli.fit, lps_cli.load, lps_cli.Model.predict, lps_cli.Model.save
    keywords = {
        "fit": _keywords(lambda **given: lps_cli.fit(study, **given), "run"),
        "predict": _keywords(lambda **given: model.predict(study, **given), "predict"),
    }
    if _numbers(version) >= (1, 1):
        frames |= lps_cli.interactions(study, with_="smoking", covar_name="age")._asdict()
        frames["replicated"] = model.replicate(study.iloc[:250])
        frames["verdicts"] = lps_cli.fit(study, interactions=True, lambda_=0.025).patterns
        calls += lps_cli.interactions, lps_cli.Model.replicate
        for call in (lps_cli.interactions, model.replicate):
            keywords[call.__name__] = _keywords(functools.partial(call, study), call.__name__)
    for name, frame in frames.items():
        frame.to_csv(f"python/{name}.tsv", sep="\t", index=False, na_rep="NA", float_format="%.8g")
    errors = lps_cli.LpsError, lps_cli.DataError, lps_cli.UsageError
    return {
        "names": list(lps_cli.__all__),
        "errors": [each.__name__ for each in errors if issubclass(each, lps_cli.LpsError)],
        "positional": [
            f"{f.__name__} {n} {p}" for f in calls for n, p in enumerate(_parameters(f))
        ],
        **keywords,
    }


def _status(arguments):
    command = [sys.executable, "-P", "-m", "lps_cli", *arguments]
    return subprocess.run(command, capture_output=True).returncode


def _write_lines(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _is_kept(path):
    """Of the larger simulated studies, the results alone: they would show any change."""
    is_large = path.parts[0] in ("families", "pair", "second", "bank")
    is_free = path.suffix in (".html", ".svg", ".png", ".log") or path.name == "analysis.json"
    return not (is_large or is_free)


def record(target):
    for arguments in script_of(target.name):
        assert _status(arguments) == 0, arguments
    python = use_python(target.name)
    public = [p for p in sorted(Path().rglob("*")) if p.is_file() and "work" not in p.parts]
    for path in public:
        if _is_kept(path):
            (target / "files" / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target / "files" / path)
    (target / "files.txt").write_text("".join(f"{path}\n" for path in public))
    _write_lines(target / "options.json", options())
    _write_lines(target / "python.json", python)
    statuses = {shlex.join(each): _status(each) for each in commands_of(MISTAKES)}
    _write_lines(target / "statuses.json", statuses)


if __name__ == "__main__":
    folder = RECORDS.resolve() / lps_cli.__version__
    shutil.rmtree(folder, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        record(folder)
