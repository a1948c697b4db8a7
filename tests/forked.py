"""The real command in a process of its own, forked from a server that has done the start-up.

Imports and the loading of kernels take about a second, and most commands in the tests far less.
"""

import functools
import multiprocessing
import os
import sys
import tempfile
from contextlib import chdir
from multiprocessing import forkserver
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")


def _environment():
    return {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}


_AT_START = _environment()


def possible():
    """Libraries read the environment on import, so a test that changes it needs a fresh start."""
    return all(
        _AT_START.get(name) == _environment().get(name)
        for name in _AT_START.keys() | _environment().keys()
        if not name.startswith(("PYTEST_", "KMP_"))  # set by pytest and by threadpoolctl
    )


@functools.cache
def start_server():
    _CONTEXT.set_forkserver_preload([__name__, "tests.warm"])
    with chdir(Path(__file__).parent.parent):  # where the server finds `tests`
        forkserver.ensure_running()


def _enter(function, arguments, cwd, outputs):
    os.chdir(cwd)
    for descriptor, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT), descriptor)
    function(arguments)


def fork(function, arguments, cwd, out, err):
    """A running process that calls `function(arguments)`, and prints to two files."""
    start_server()
    job = function, arguments, os.path.abspath(cwd), [out, err]
    process = _CONTEXT.Process(target=_enter, args=job)
    process.start()
    return process


def become_lps(arguments, traits=None):
    from lps_cli.cli.process import main
    from lps_cli.runtime import processor

    processor.assumed = traits
    sys.argv = ["lps", *arguments]
    main()


def run(arguments, cwd, timeout, traits=None):
    """The exit status, the output and the messages. The status is None if time ran out."""
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        process = fork(
            functools.partial(become_lps, traits=traits), arguments, cwd, out.name, err.name
        )
        try:
            process.join(timeout)
            return process.exitcode, out.read(), err.read()
        finally:
            process.kill()
