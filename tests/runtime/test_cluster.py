"""How work is spread over Dask: the results, the tasks, and what travels."""

import os
import subprocess
import time
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lps_cli.runtime import dispatch
from lps_cli.runtime.cluster import ClusterWorkers, share_out
from lps_cli.runtime.processor import Processor
from tests.runtime import clusters
from tests.runtime.clusters import Arrivals, where
from tests.support import QUICK, coefficients_of, lps, program, results_of, table


def results_of_every_kind_of_work(data, out, *spread):
    """Scans, a screen, groups, a tuning set, permutations and folds."""
    lps("run", "--bfile", data / "wide/study", *QUICK, *spread, "--out", out / "wide")
    study = "--bfile", data / "study", "--factors", data / "factors.tsv", "--screen-top", 10
    quick = "--permutations", 2, "--no-report"
    lps("run", *study, "--tune-set", data / "held.txt", *quick, *spread, "--out", out / "tuned")
    lps("run", *study, "--group-size", 12, *quick, *spread, "--out", out / "grouped")
    lps("crossval", "--folds", 2, *spread, "--out", out / "grouped")
    return [results_of(out / name) for name in ("wide", "tuned", "grouped")]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A folder of data, and their results without a cluster."""
    data = tmp_path_factory.mktemp("local")
    lps("simulate", "example", "--samples", 500, "--format", "plink", "--out", data)
    sizes = "--variables", 1500, "--samples", 600
    lps("simulate", "genome", *sizes, "--format", "plink", "--out", data / "wide")
    (data / "held.txt").write_text("\n".join(table(data / "factors.tsv").IID[::3]))
    return data, results_of_every_kind_of_work(data, data / "local")


def test_results_equal_the_local_ones(cluster, local, tmp_path):
    data, expected = local
    cluster.add_worker()
    cluster.add_worker(threads=2)
    assert results_of_every_kind_of_work(data, tmp_path, "--scheduler", cluster.file) == expected
    assert min(cluster.on_workers(clusters.tasks_run).values()) > 0


def test_workers_need_none_of_the_files(cluster, local):
    data, expected = local
    hide = program("unshare"), "-rm", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', data
    if subprocess.run([*hide, "true"], capture_output=True).returncode:
        pytest.skip("needs mount namespaces")
    cluster.add_worker(prefix=hide)
    assert list(cluster.on_workers(os.listdir, data).values()) == [[]]
    spread = "--scheduler", cluster.address
    assert results_of_every_kind_of_work(data, data / "hidden", *spread) == expected


@pytest.mark.parametrize("traits", [Processor(word_scan=100), Processor(1e-3, 1)])
def test_the_scans_of_a_fit_reach_every_worker(cluster, local, traits):
    cluster.add_worker()
    cluster.add_worker()
    spread = "--scheduler", cluster.address
    study = "--bfile", local[0] / "wide/study"
    lps("run", *study, *QUICK, "--no-interactions", *spread, "--out", "out", traits=traits)
    assert coefficients_of("out") == pytest.approx(coefficients_of(local[0] / "local/wide"))
    first, second = cluster.on_workers(clusters.tasks_run).values()
    assert first == second > 0


def test_the_scan_for_interactions_runs_on_the_workers(cluster, local):
    cluster.add_worker()
    study = "interactions", "--bfile", local[0] / "study", "-q", 3
    lps(*study, "--scheduler", cluster.address, "--out", "spread")
    lps(*study, "--out", "here")
    assert results_of("spread") == results_of("here")
    assert min(cluster.on_workers(clusters.tasks_run).values()) >= 2  # pairs, and triples


@given(st.integers(1, 400), st.lists(st.integers(1, 5), min_size=1, max_size=5))
def test_every_unit_is_in_one_task_and_shares_follow_the_threads(units, threads):
    crew = {f"worker{number}": count for number, count in enumerate(threads)}
    tasks = share_out(units, crew)
    assert sorted(place for task in tasks for place in task.places) == list(range(units))
    if units <= 16 * sum(threads):
        assert len(tasks) == len({task.worker for task in tasks}) == min(units, len(crew))
        for task in tasks:
            assert abs(len(task.places) / crew[task.worker] - units / sum(threads)) < 1
    else:
        assert all(task.worker is None and 0 < len(task.places) <= 16 for task in tasks)


def test_a_scan_is_one_task_a_worker_on_all_of_its_threads(cluster):
    small, large = (cluster.add_worker(threads=count).pid for count in (1, 3))
    with ClusterWorkers(cluster.address, 1) as workers:
        units, processes, threads = zip(*workers.map_small(where, None, range(32)), strict=True)
    assert units == tuple(range(32))
    assert Counter(processes) == {small: 8, large: 24}
    assert len(set(zip(processes, threads, strict=True))) == 4
    assert list(cluster.on_workers(clusters.tasks_run).values()) == [1, 1]


def test_each_worker_gets_the_data_once_and_a_newcomer_gets_its_share(cluster, tmp_path):
    shared, crew = Arrivals(tmp_path / "arrivals"), []
    with ClusterWorkers(cluster.address, 1) as workers:
        for _ in range(3):
            crew.append(cluster.add_worker().pid)
            for _ in range(2):
                shares = Counter(each[1] for each in workers.map_small(where, shared, range(6)))
                assert shares == dict.fromkeys(crew, 6 // len(crew))
                time.sleep(0.1)  # the memory manager's turn
        assert set(cluster.on_workers(clusters.objects_held).values()) == {1}
    assert shared.path.read_text().split() == list(map(str, crew))
    assert sum(cluster.on_workers(clusters.transfers).values()) == 2
    assert set(cluster.on_workers(clusters.objects_held).values()) == {0}


@pytest.mark.parametrize("method", ["map", "map_small"])
def test_a_worker_that_joins_during_long_work_takes_part(cluster, monkeypatch, method):
    monkeypatch.setattr(dispatch, "_LEAST_WAITING", 50)
    cluster.add_worker()
    with ClusterWorkers(cluster.address, 1) as workers:
        results = getattr(workers, method)(where, None, range(5000))
        next(results)
        newcomer = cluster.add_worker().pid
        assert any(process == newcomer for _, process, _ in results)
        results.close()


def test_an_adaptive_cluster_is_asked_for_workers_and_grows(unstarted, caplog):
    cluster = unstarted.start(adaptive=True)
    with ClusterWorkers(str(cluster.file), 1) as workers:
        assert len(set(workers.map(clusters.worker_of, None, range(60)))) == 3
    assert "Waiting" in caplog.text


def test_the_scheduler_needs_no_lps(unstarted, tmp_path):
    Path("lps_cli.py").write_text("raise ImportError")
    cluster = unstarted.start(env={"PYTHONPATH": str(tmp_path)})
    cluster.add_worker()
    with ClusterWorkers(cluster.address, 1) as workers:
        assert [each[0] for each in workers.map(where, Arrivals(os.devnull), [1, 2])] == [1, 2]
