import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from crossreg.geo.stack.running import register_stack
from stack_cases import about, count_preparations, preparations, shifts_of, write_reference, write_series, write_shifted
from support import open_rasters


def run_on(executor, folder):
    """Three rasters and a missing one."""
    moving = [write_shifted(folder / f"{east}.tif", east) for east in (90, -150, 30)]
    arguments = write_reference(folder), [*moving, folder / "gone.tif"], folder / "out"
    entries = register_stack(*arguments, executor=executor)
    assert [entry.outcome for entry in entries] == ["registered"] * 3 + ["failed"]
    assert [entry.shift_x for entry in entries[:3]] == about(90, -150, 30)
    assert [entry.reused for entry in register_stack(*arguments, executor=executor)] == [True] * 3 + [False]


class Remote(Executor):
    """Runs a pickled copy of each task, as a worker process would, and loses the worker at the task `lost`."""

    def __init__(self, lost=None):
        self.lost, self.count = lost, 0

    def submit(self, *task):
        future, (function, *arguments) = Future(), pickle.loads(pickle.dumps(task))
        self.count += 1
        if self.count == self.lost:
            future.set_exception(ConnectionError("the worker died"))
        else:
            future.set_result(function(*arguments))
        return future


def test_a_dask_cluster_runs_a_stack(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    # Even without a dashboard, the scheduler and each worker serve a status page.
    local.update(scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, worker_dashboard_address=None)
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local)
    with cluster, distributed.Client(cluster) as client:
        run_on(client.get_executor(), tmp_path)
        dates = write_series(tmp_path / "dates", [(90, 0), (-30, 60), (-60, -60)])
        entries = register_stack(None, dates, tmp_path / "joint", executor=client.get_executor())
        assert shifts_of(entries) == about(90, 0, -30, 60, -60, -60)


def test_a_process_pool_runs_a_stack_and_prepares_the_reference_once(tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn"), count_preparations) as pool:
        run_on(pool, tmp_path)
        assert pool.submit(preparations).result().count("reference.tif") == 1


def test_tasks_that_come_back_to_this_process_leave_no_file_open(tmp_path):
    run_on(Remote(), tmp_path)
    assert [path for path in open_rasters() if path.startswith(str(tmp_path))] == []


def test_a_lost_worker_costs_one_raster_until_the_next_run(tmp_path):
    arguments = write_reference(tmp_path), [write_shifted(tmp_path / f"{n}.tif", 90) for n in "ab"], tmp_path / "out"
    lost, done = register_stack(*arguments, executor=Remote(lost=1))
    assert (lost.outcome, lost.reason) == ("failed", "Stopped by ConnectionError: the worker died")
    assert done.outcome == "registered"
    assert [(entry.outcome, entry.reused) for entry in register_stack(*arguments)] == [
        ("registered", False),
        ("registered", True),
    ]


def test_a_lost_worker_costs_a_joint_run_one_pair_until_the_next_run(tmp_path):
    dates = write_series(tmp_path, [(90, 0), (-30, 60), (-60, -60)])
    entries = register_stack(None, dates, tmp_path / "out", executor=Remote(lost=4))  # after the three thumbnails
    assert (shifts_of(entries), sum(entry.pairs for entry in entries)) == (about(90, 0, -30, 60, -60, -60), 4)
    assert [entry.pairs for entry in register_stack(None, dates, tmp_path / "out")] == [2, 2, 2]
    assert [path for path in open_rasters() if path.startswith(str(tmp_path))] == []
