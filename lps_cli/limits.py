"""The sizes beyond which lps refuses at once, before allocating."""

from lps_cli.errors import DataError

MAX_SAMPLES = 2_000_000
MAX_VARIANTS = 20_000_000
MAX_TABLE_COLUMNS = 1_000_000
MAX_TABLE_BYTES = 4 << 30  # unpacked
MAX_TABLE_CELLS = 2_000_000_000
MAX_GENOTYPES = 200_000_000_000  # samples × SNPs held in memory, at four to the byte
MAX_RELATED_SAMPLES = 20_000  # a mixed model holds three matrices of samples × samples
MAX_EXPORT_CELLS = 100_000_000
MAX_SIMULATED_CELLS = 4_000_000_000


def enforce(what: str, amount: int, limit: int, remedy: str) -> None:
    if amount > limit:
        raise DataError(f"{what}: {amount:,} is beyond the limit of {limit:,}. {remedy}")


def enforce_related(samples: int) -> None:
    remedy = (
        "List the relatives with plink2 --bfile STUDY --make-king-table --king-table-filter 0.0442 "
        "--out pairs, and give --relatives pairs.kin0."
    )
    enforce("Samples in a dense mixed model", samples, MAX_RELATED_SAMPLES, remedy)
