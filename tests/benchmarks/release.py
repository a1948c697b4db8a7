"""Release 1.1.0 as a peer. It is unpacked from git, and uses this environment's libraries."""

import compileall
import subprocess

from tests.support import ROOT

COMMIT = "73606e9"
FOLDER = ROOT / ".venv-1.1.0"


def install():
    """The folder that holds its package, or None where git does not have that commit."""
    if not (FOLDER / "lps_cli").is_dir():
        command = "git", "-C", ROOT, "archive", COMMIT, "lps_cli"
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            return None
        FOLDER.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x", "-C", FOLDER], input=archive, check=True)
    compileall.compile_dir(FOLDER, quiet=1)
    return FOLDER
