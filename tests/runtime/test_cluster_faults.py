"""Workers that come, go or differ, and schedulers that cannot be used."""

import re
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest

from lps_cli import DataError
from lps_cli.runtime import dispatch, scheduler
from lps_cli.runtime.cluster import ClusterWorkers
from tests import forked
from tests.runtime.clusters import die, nap, reach_walltime, where
from tests.support import lps, program, results_of, wait_for

KEPT = "Finished work is kept"


def finished(folder):
    return len(list(folder.glob("work/permutations-*/*.json")))


def scramble_on(cluster, folder, permutations):
    options = "--permutations", permutations, "--scheduler", cluster.address, "--out", folder
    return cluster.fork(forked.become_lps, "scramble", *options)


def ending(process, log):
    process.join(120)
    assert "Traceback" not in log.read_text(), log.read_text()
    return process.exitcode, log.read_text().splitlines()[-1]


def test_it_waits_for_a_first_worker_and_for_the_successor_of_a_killed_one(cluster, analysed):
    shutil.copytree(analysed, "local")
    process, log = scramble_on(cluster, analysed, 12)
    wait_for(lambda: "Waiting" in log.read_text())
    victim = cluster.add_worker()
    wait_for(lambda: finished(analysed) >= 2)
    victim.kill()  # and with it the only copy of the data
    assert finished(analysed) < 24
    cluster.add_worker()
    assert ending(process, log)[0] == 0
    lps("scramble", "--permutations", 12, "--out", "local")
    assert results_of(analysed) == results_of("local")


def test_the_others_finish_the_scan_of_a_killed_worker(cluster):
    victim = cluster.add_worker()
    cluster.add_worker()
    with ClusterWorkers(cluster.address, 1) as workers:
        threading.Timer(0.3, victim.kill).start()
        assert list(workers.map_small(nap, None, [0.1] * 12)) == [0.1] * 12
        assert workers.cores == 1


def test_work_that_progresses_outlasts_any_number_of_walltimes(cluster, monkeypatch):
    monkeypatch.setattr(dispatch, "_LEAST_WAITING", 100)
    worker, replaced = cluster.add_worker(), 0
    with ClusterWorkers(cluster.address, 1) as workers:
        results = workers.map(where, None, range(10_000))
        for place, (unit, process, _) in enumerate(results):
            assert unit == place
            if process == worker.pid:
                if replaced > dispatch._MOST_SETBACKS:
                    break
                cluster.on_workers(reach_walltime)
                wait_for(lambda: "has been closed" in cluster.latest_log.read_text())
                worker, replaced = cluster.add_worker(), replaced + 1
        results.close()
    assert replaced > dispatch._MOST_SETBACKS


@contextmanager
def replacing(cluster, *options):
    """One worker at a time, as a queue would start them."""
    started, stop = [], threading.Event()

    def has_left():  # one that says so can still take half a minute to end
        return not started[-1].is_alive() or "has been closed" in cluster.latest_log.read_text()

    def replace():
        while not stop.wait(0.02):
            if not started or has_left():
                started.append(cluster.add_worker(*options))

    thread = threading.Thread(target=replace)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("work", "options"), [(die, []), (nap, ["--lifetime", "500ms"])], ids=["deadly", "too long"]
)
def test_work_that_can_never_finish_is_given_up(cluster, monkeypatch, work, options):
    monkeypatch.setattr(dispatch, "_MOST_SETBACKS", 3)
    with (
        replacing(cluster, *options),
        ClusterWorkers(cluster.address, 1) as workers,
        pytest.raises(DataError, match=f"finishes none.*{KEPT}"),
    ):
        list(workers.map(work, None, [1.0]))


@pytest.mark.parametrize(
    ("source", "fault"), [('VERSION = "0.0.1"', "has lps 0.0.1"), ("import absent", "has no lps")]
)
def test_a_late_worker_with_another_lps_is_refused(cluster, tmp_path, source, fault):
    Path("lps_cli").mkdir()
    Path("lps_cli/__init__.py").touch()
    Path("lps_cli/version.py").write_text(source)
    cluster.add_worker()
    with ClusterWorkers(cluster.address, 1) as workers:
        results = workers.map(nap, None, [0.1] * 600)
        next(results)
        cluster.add_worker(env={"PYTHONPATH": str(tmp_path)})
        with pytest.raises(DataError, match=rf"worker tcp://\S+ {fault}\..*{KEPT}"):
            list(results)


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGTERM])
def test_a_scheduler_that_ends_is_named_and_finished_work_is_kept(cluster, analysed, sent):
    cluster.add_worker()
    process, log = scramble_on(cluster, analysed, 500)
    wait_for(lambda: finished(analysed) >= 2)
    cluster.scheduler.kill() if sent == signal.SIGKILL else cluster.scheduler.terminate()
    status, error = ending(process, log)
    assert status == 1 and re.search(f"scheduler at {cluster.address}.*stopped.*{KEPT}", error)
    done = finished(analysed)
    again = lps("scramble", "--permutations", done, "--out", analysed).stderr
    assert f"{done} of {2 * done} are already done" in again


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as unused, pytest.raises(DataError, match=f"cannot be reached.*{KEPT}"):
        unused.bind(("127.0.0.1", 0))
        ClusterWorkers(f"tcp://127.0.0.1:{unused.getsockname()[1]}", 1, patience=0.2)


@pytest.mark.parametrize("text", [None, "", "[]", '{"address": null}'])
def test_a_scheduler_file_without_an_address_is_a_clear_error(text):
    if text is not None:
        Path("dask.json").write_text(text)
    with pytest.raises(DataError, match="No such file" if text is None else "no address"):
        ClusterWorkers("dask.json", 1, patience=0)


def certificate(name):
    """A self-signed one, which is its own authority, and its key."""
    files = [str(Path(f"{name}.{kind}").absolute()) for kind in ("pem", "key")]
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lps"
    subprocess.run(
        [program("openssl"), *command.split(), "-out", files[0], "-keyout", files[1]],
        check=True,
        capture_output=True,
    )
    return files


def test_tls_works_with_certificates_and_says_so_without(unstarted, analysed):
    pem, key = certificate("cluster")
    tls = "--tls-ca-file", pem, "--tls-cert", pem, "--tls-key", key
    cluster = unstarted.start(*tls, "--protocol", "tls")
    cluster.add_worker(*tls)
    command = "scramble", "--permutations", 1, "--scheduler", cluster.address, "--out", analysed
    assert re.search(f"needs TLS certificates.*{KEPT}", lps(*command, status=1).stderr)

    def settings(pem, key):
        names = {"CA_FILE": pem, "CLIENT__CERT": pem, "CLIENT__KEY": key}
        return {f"DASK_DISTRIBUTED__COMM__TLS__{name}": path for name, path in names.items()}

    plain = cluster.address.replace("tls", "tcp")
    for address, env, fault in (
        (cluster.address, settings(*certificate("other")), "accepts your TLS certificates"),
        (cluster.address, settings("absent", key), "certificates for Dask cannot be read"),
        (plain, {}, "tls://HOST:8786 if it uses TLS"),
    ):
        keys = {name[5:].lower().replace("__", "."): path for name, path in env.items()}
        with dask.config.set(keys), pytest.raises(DataError, match=f"{fault}.*{KEPT}"):
            ClusterWorkers(address, 1, patience=0.3)
    lps(*command, env=settings(pem, key))
    assert len(results_of(analysed)["scramble.tsv"].splitlines()) == 3


def test_a_worker_that_is_paused_for_memory_is_named_and_not_waited_for(cluster):
    cluster.add_worker("--memory-limit", "20MB")
    workers = ClusterWorkers(cluster.address, 1, patience=1)
    with workers, pytest.raises(DataError, match="paused for lack of memory"):
        wait_for(lambda: not workers.cores, 30)


def test_a_cluster_on_another_python_is_refused(cluster, monkeypatch):
    cluster.add_worker()
    with (
        ClusterWorkers(cluster.address, 1) as workers,
        pytest.raises(DataError, match=r"Python 3\.2"),
    ):
        monkeypatch.setattr(scheduler, "sys", SimpleNamespace(version_info=(3, 2)))
        list(workers.map(max, 1, [2, 3]))
