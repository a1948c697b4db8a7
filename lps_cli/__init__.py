"""The public names are `fit`, `interactions`, `assoc`, `load`, `Model` and the errors."""

from typing import TYPE_CHECKING, Any

from lps_cli.errors import DataError, LpsError, UsageError
from lps_cli.version import VERSION

if TYPE_CHECKING:
    from lps_cli.api import Model, assoc, fit, interactions, load

__version__ = VERSION
__all__ = ["DataError", "LpsError", "Model", "UsageError", "assoc", "fit", "interactions", "load"]


def __getattr__(name: str) -> Any:
    """The API needs pandas, which the command line must start without."""
    if name not in __all__:
        raise AttributeError(f"module 'lps_cli' has no attribute '{name}'")
    from lps_cli import api

    return getattr(api, name)
