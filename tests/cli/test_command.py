import json
import os
import pty
import shlex
import shutil
import signal
import subprocess
import sys
import time

import pytest

import crossreg
from checking_cases import unrelated
from crossreg.cli.commands import NAMES, Command
from crossreg.cli.main import main
from crossreg.core.host.threads import thread_count
from crossreg.geo.common.gdal_errors import STAGING_PREFIX
from support import SAMPLE, read_raster

PAIR = [str(SAMPLE / "red.tif"), str(SAMPLE / "nir_misplaced.tif")]
TRUTH = json.loads((SAMPLE / "truth.json").read_text())
COMMAND = [sys.executable, "-m", "crossreg"]


def outcome(capsys, *words):
    code = main([*map(str, words), "--json"])
    return code, json.loads(capsys.readouterr().out)


def test_options_reach_the_classes_that_hold_them(capsys, tmp_path):
    options = ["--model", "affine", "--grid", "1", "--moving-band", "1", "--max-rotation", "10"]
    code, said = outcome(capsys, "register", *PAIR, tmp_path / "out.tif", *options, "--transform", tmp_path / "t.json")
    assert (code, said["status"], said["result"]["transform"]) == (0, "done", {"model": "affine"})
    assert said["result"]["shift_x"] == pytest.approx(TRUTH["SHIFT_X"], abs=6)
    assert said["result"]["verified"] is True
    assert read_raster(tmp_path / "out.tif")[0].shape == read_raster(PAIR[0])[0].shape
    assert json.loads((tmp_path / "t.json").read_text())["model"] == "affine"


def test_refused_failed_and_misused_have_their_own_codes(capsys, tmp_path):
    code, said = outcome(capsys, "register", *unrelated(tmp_path).values(), "--max-rotation", "0", "--max-scale", "1")
    assert (code, said["status"], said["message"][:17]) == (3, "refused", "No reliable match")
    code, said = outcome(capsys, "register", PAIR[0], tmp_path / "missing.tif")
    assert (code, said["status"], "missing.tif" in said["message"]) == (1, "failed", True)
    code, said = outcome(capsys, "register", *PAIR, "--grid", "reference")
    assert (code, "needs OUTPUT" in said["message"]) == (1, True)
    with pytest.raises(SystemExit) as stop:
        main(["register", *PAIR, "--model", "rubber"])
    assert (stop.value.code, "'rubber' is none of automatic" in capsys.readouterr().err) == (2, True)


def test_a_near_match_imports_neither_numba_nor_the_other_commands(monkeypatch):
    monkeypatch.delenv("CROSSREG_ALWAYS_NUMBA")
    script = "import sys; from crossreg.cli.main import main; print(main(), *sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, "register", *PAIR], capture_output=True, text=True, check=True)
    code, *modules = done.stdout.split()
    assert (code, {"numba", "doctest", "crossreg.geo.stack"} & set(modules)) == ("0", set())


def test_a_stack_takes_several_rasters(capsys, tmp_path):
    code, said = outcome(capsys, "register-stack", *PAIR, SAMPLE / "swir_misplaced.tif", tmp_path, "--no-skip-done")
    assert (code, [row["outcome"] for row in said["result"]]) == (0, ["registered"] * 2)


def test_the_program_runs_a_stack_as_the_library_does(capsys, tmp_path):
    words = ["register-stack", *PAIR, *[shutil.copy(PAIR[1], tmp_path / f"{number}.tif") for number in range(11)]]
    done = subprocess.run([*COMMAND, *words, tmp_path / "own", "--json", "--quiet"], capture_output=True, check=True)
    expected = outcome(capsys, *words[:3], tmp_path / "threads")[1]["result"][0]["shift_x"]
    assert [row["shift_x"] for row in json.loads(done.stdout)["result"]] == [pytest.approx(expected, abs=1e-3)] * 12
    assert done.stderr == b""


def test_control_c_stops_every_process_of_a_stack_and_leaves_nothing_half_written(tmp_path):
    reference, moving = unrelated(tmp_path).values()
    rasters, out = [shutil.copy(moving, tmp_path / f"{number}.tif") for number in range(40)], tmp_path / "out"
    command = [*COMMAND, "register-stack", reference, *rasters, out, "--quiet"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        # A work folder's name holds the process that made it.
        while len({one.name.split("_")[1] for one in out.glob(f"{STAGING_PREFIX}*")}) < min(thread_count(), 2):
            assert process.poll() is None
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)
        said = process.stderr.read()  # until the last of them has ended
    assert (process.returncode, "Traceback" in said, list(out.glob(f"{STAGING_PREFIX}*"))) == (130, False, [])


@pytest.mark.parametrize("command", [Command(name) for name in NAMES], ids=lambda command: command.name)
def test_the_help_explains_every_option_and_its_example_runs(command, capsys, beside_the_sample):
    assert [option.name for option in command.options if not (option.field or option.argument).meaning] == []
    with pytest.raises(SystemExit):
        main([command.name, "--help"])
    assert command.examples()[-1] in capsys.readouterr().out
    assert any(line.split()[1] == command.name for line in command.examples())
    assert [main([*shlex.split(line)[1:], "--json"]) for line in command.examples()] == [0] * len(command.examples())


def test_a_terminal_gets_a_bar_and_control_c_leaves_nothing(tmp_path):
    version = subprocess.run([*COMMAND, "--version"], capture_output=True, text=True, check=True).stdout
    assert version == f"crossreg {crossreg.__version__}\n"
    layers, (terminal, device), shown = unrelated(tmp_path).values(), pty.openpty(), b""
    with subprocess.Popen([*COMMAND, "register", *layers, tmp_path / "new" / "out.tif"], stderr=device) as process:
        deadline = time.monotonic() + 120
        while b"] " not in shown and time.monotonic() < deadline:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
    assert (process.returncode, b"\r[" in shown, (tmp_path / "new").exists()) == (130, True, False)


def test_the_word_none_leaves_out_a_stacks_reference(capsys, tmp_path):
    code, said = outcome(capsys, "register-stack", "none", *PAIR, tmp_path)
    assert (code, [row["pairs"] for row in said["result"]]) == (0, [1, 1])
