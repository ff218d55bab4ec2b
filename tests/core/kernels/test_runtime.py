import sys
from itertools import count
from types import SimpleNamespace

import pytest

from crossreg.core.kernels import runtime
from crossreg.core.kernels.runtime import Kernel, expect_long_run, numba_in_use, postponing_numba, reporting_compiles

needs_numba = pytest.mark.skipif(numba_in_use() is None, reason="numba is not available")


def _double(value):
    return 2 * value


def _uncompilable(value):
    return sys.getsizeof(value)


def messages_of_a_start():
    """What the log gets when a newly started QGIS uses a kernel twice."""
    kernel, messages = Kernel("i8(i8)", _double, None), []
    with reporting_compiles(messages.append):
        assert [kernel(4), kernel(5)] == [8, 10]
    return messages


@needs_numba
def test_the_log_speaks_of_compiling_only_when_it_happens(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "Zoë"))
    (first,) = messages_of_a_start()
    assert "compiles" in first
    assert "once" in first
    assert messages_of_a_start() == []


@needs_numba
def test_without_a_cache_folder_it_compiles_each_time_and_says_so(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert ["at every start" in message for message in messages_of_a_start() + messages_of_a_start()] == [True, True]


@needs_numba
def test_a_damaged_cache_is_mended(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    messages_of_a_start()
    for file in tmp_path.rglob("*.nb?"):
        file.write_text("damaged")
    assert len(messages_of_a_start()) == 1
    assert messages_of_a_start() == []


@needs_numba
def test_a_loop_that_numba_cannot_compile_runs_as_its_twin(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.warns(UserWarning, match="numpy runs it"):
        assert Kernel("i8(i8)", _uncompilable, _double)(4) == 8


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the kernel of a new process after installing. Its twin says so, and takes 0.3 seconds by the clock."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("CROSSREG_ALWAYS_NUMBA")
    monkeypatch.setattr(runtime, "time", SimpleNamespace(perf_counter=count(0, 0.3).__next__))
    return lambda: Kernel("i8(i8)", _double, lambda _: "twin")


@needs_numba
def test_a_loop_is_compiled_once_its_twin_has_cost_as_much(start, tmp_path):
    kernel = start()
    assert [kernel(4) for _ in range(4)] == ["twin"] * 4
    assert list(tmp_path.rglob("*.nb?")) == []
    assert [kernel(4), start()(4)] == [8, 8]


@needs_numba
def test_short_runs_fill_the_cache_together(start, tmp_path):
    assert [start()(4) for _ in range(6)] == ["twin"] * 4 + [8] * 2
    assert list(tmp_path.rglob("*.nbc"))


@needs_numba
def test_another_numba_starts_with_the_twins_again(start, monkeypatch):
    assert [start()(4) for _ in range(5)][-1] == 8
    monkeypatch.setattr(runtime, "installation", lambda _: "newer")
    assert start()(4) == "twin"


@needs_numba
def test_without_a_cache_folder_a_long_run_still_compiles(start, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    kernel = start()
    assert [kernel(4) for _ in range(5)] + [start()(4)] == ["twin"] * 4 + [8, "twin"]


@needs_numba
def test_what_was_compiled_at_once_serves_later_runs_unless_they_postpone_it(start, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CROSSREG_ALWAYS_NUMBA", "1")
        assert start()(4) == 8
    kernel = start()
    with postponing_numba():
        assert kernel(4) == "twin"
        expect_long_run()
        assert kernel(4) == 8
