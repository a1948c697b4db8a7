"""Which files --cohort names. Every command's store asks, so nothing heavy is imported."""

from pathlib import Path

from lps_cli.errors import DataError


def cohort_files(given: str) -> list[str]:
    """Both tables of a folder. assoc.tsv and assoc_gxe.tsv each bring the other, if it is there."""
    path, names = Path(given), ("assoc.tsv", "assoc_gxe.tsv")
    if not path.is_dir() and (path.name not in names or not path.exists()):
        return [given]
    folder = path if path.is_dir() else path.parent
    if not (found := [str(folder / name) for name in names if (folder / name).is_file()]):
        raise DataError(f"--cohort {given} has no assoc.tsv. Run lps assoc there, or finish it.")
    return found
