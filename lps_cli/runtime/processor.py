"""What the processor is good at. That may change the time taken, and never a result."""

from typing import NamedTuple

from lps_cli.runtime.emitter import compiled_features


class Processor(NamedTuple):
    """The speed of each scan of patterns, over that on the processor of `patterns.speeds`."""

    word_scan: float = 1.0
    carrier_scan: float = 1.0


assumed: Processor | None = None  # a test's, in place of the real one


def traits() -> Processor:
    # AVX-512 can count bits, which made the word scan 3.5 times as fast on a Zen 4.
    return assumed or Processor(3.5 if "+avx512vpopcntdq" in compiled_features() else 1.0)
