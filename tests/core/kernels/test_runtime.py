import sys

import pytest

from crossreg.core.kernels.runtime import Kernel, numba_in_use, reporting_compiles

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
