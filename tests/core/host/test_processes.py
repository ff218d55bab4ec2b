import multiprocessing
import os
import subprocess
import sys
import time

import pytest

from crossreg.core.host.processes import ProcessPool, allowing_processes, default_pool
from process_tasks import only_a_child, stop, wait_for_stop


def test_only_a_program_that_allows_them_gets_processes():
    with default_pool(2, stop) as unasked, allowing_processes(), default_pool(2, stop) as asked:
        assert (isinstance(unasked, ProcessPool), isinstance(asked, ProcessPool)) == (False, True)
    assert multiprocessing.active_children() == []


def test_results_and_errors_come_back_and_a_lost_process_costs_one_task():
    with only_a_child() as pool:
        first, wrong, lost, last = (
            pool.submit(*task) for task in ([os.getpid], [int, "x"], [os._exit, 1], [os.getpid])
        )
        assert len({os.getpid(), first.result(), last.result()}) == 3
        assert (type(wrong.exception()), type(lost.exception())) == (ValueError, ChildProcessError)


def test_shutting_down_stops_a_task_and_waits_for_it(tmp_path):
    with only_a_child() as pool:
        pool.submit(wait_for_stop, tmp_path / "started", tmp_path / "cleaned")
        while not (tmp_path / "started").exists():
            time.sleep(0.01)
    assert (tmp_path / "cleaned").exists()


def test_a_thread_works_where_no_process_can_start(monkeypatch):
    def refuse(_):
        raise OSError("no more processes")

    monkeypatch.setattr(multiprocessing.get_context("spawn").Process, "start", refuse)
    with only_a_child() as pool:
        assert os.getpid() == pool.submit(os.getpid).result()


@pytest.mark.skipif(os.name != "posix", reason="it imitates Windows with file descriptors")
def test_a_child_that_ends_before_it_takes_over_its_pipes_is_not_waited_for(monkeypatch):
    kind, kept = multiprocessing.get_context("spawn").Process, []
    start = kind.start

    def start_and_lose(process):
        kept.extend(os.dup(end.fileno()) for end in process._args)
        start(process)
        process.kill()

    monkeypatch.setattr(kind, "start", start_and_lose)
    with only_a_child() as pool:
        try:
            assert pool.submit(os.getpid).result(timeout=60) == os.getpid()
        finally:
            for descriptor in kept:
                os.close(descriptor)


@pytest.mark.skipif(os.name != "posix", reason="a child keeps its parent's standard error only there")
def test_no_process_outlives_a_killed_parent(tmp_path):
    script = f"""
import os, pathlib, sys, time
sys.path[:] = {sys.path!r}
from process_tasks import *
with only_a_child() as pool:
    pool.submit(wait_for_stop, pathlib.Path("started"), pathlib.Path("cleaned"))
    while not os.path.exists("started"):
        time.sleep(0.01)
    os._exit(9)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, timeout=120, check=False)
    assert (done.returncode, done.stderr, (tmp_path / "cleaned").exists()) == (9, b"", True)
