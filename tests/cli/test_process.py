"""The command as a process: interrupted, watched in a terminal, and installed read-only."""

import os
import select
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import svytrim as svt
from support.samples import survey_table

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and a terminal")


def test_ctrl_c_during_start_up_is_quiet(tmp_path):
    (tmp_path / "formulaic.py").write_text(
        "import os, time; os.kill(os.getpid(), 2); time.sleep(60)"
    )
    done = subprocess.run(
        [sys.executable, "-m", "svytrim", "demo"], cwd=tmp_path, capture_output=True
    )
    assert (done.returncode, done.stderr) == (130, b"")


@pytest.mark.slow
def test_workers_show_progress_and_stop_quietly():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    arguments = ["simulate", "elliott-7/v=3", "--samples", "100000", "--n-jobs", "2"]
    with subprocess.Popen(
        [sys.executable, "-m", "svytrim", *arguments], stderr=terminal, start_new_session=True
    ) as process:
        shown = b""
        while b"Simulating" not in shown and select.select([screen], [], [], 120)[0]:
            shown += os.read(screen, 10_000)
        os.killpg(process.pid, signal.SIGINT)  # a terminal interrupts the workers too
    while select.select([screen], [], [], 1)[0]:
        shown += os.read(screen, 10_000)
    assert process.returncode == 130
    assert b"Simulating" in shown
    assert b"Traceback" not in shown
    assert b"Warning" not in shown


def test_a_long_fit_shows_its_clock():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    code = """
import sys, svytrim as svt
from svytrim._api import fitting
fitting.analyse_all = lambda *_: sys.stdin.read()  # one step, which lasts until it is stopped
svt.fit("y ~ 1", svt.Design({"y": [1, 2, 4], "w": [1, 2, 3]}, "w"))"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stderr=terminal
    ) as process:
        shown = b""
        while b"Fitting: " not in shown and select.select([screen], [], [], 120)[0]:
            shown += os.read(screen, 10_000)
        process.kill()
    assert b"Fitting: " in shown


@pytest.mark.slow
def test_a_streamed_fit_shows_progress_and_leaves_no_file_when_stopped(tmp_path):
    """A file that is piped in is saved first, so there is a temporary file to remove."""
    import pty
    import termios

    table, scratch = survey_table(), tmp_path / "scratch"
    scratch.mkdir()
    replicates = {f"r{k}": table.w * (0.5 + (table.c == k)) for k in range(4)}
    table.assign(**replicates).to_parquet(tmp_path / "a.parquet", row_group_size=300)
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    code = """
import sys, time
from svytrim._cli.main import main
from svytrim._design import replicates
from svytrim._input.files import parquet_columns
from svytrim._model import refits
replicates._BLOCK, parquet_columns._SPAN, work = 4, 1, refits._of_block
refits._of_block = lambda *block: time.sleep(0.3) or work(*block)
sys.exit(main())"""
    design = ["--weights", "w", "--replicates", r"r\d", "--replicate-type", "sdr"]
    with (
        (tmp_path / "a.parquet").open("rb") as piped,
        subprocess.Popen(
            [sys.executable, "-c", code, "fit", "-", "y ~ x", *design, "--output", "scratch/a.csv"],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(scratch), "OPENBLAS_NUM_THREADS": "2"},
            stdin=piped,
            stderr=terminal,
        ) as process,
    ):
        shown = b""
        while b"Refitting" not in shown and select.select([screen], [], [], 120)[0]:
            shown += os.read(screen, 10_000)
        held = list(scratch.iterdir())
        process.send_signal(signal.SIGINT)
    assert b"Refitting" in shown
    assert (process.returncode, len(held), list(scratch.iterdir())) == (130, 1, [])


@pytest.mark.slow
def test_the_samplers_need_no_cache(tmp_path):
    """Files stand where numba wants folders, since root can write to any folder."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(svt.__file__).parent, tmp_path / "svytrim", ignore=ignore)
    for name in "svytrim/_estimators/mcmc/__pycache__", "home":
        (tmp_path / name).touch()
    survey_table().to_csv(tmp_path / "a.csv")
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "svytrim",
            "fit",
            "a.csv",
            "y ~ 1",
            "--weights",
            "w",
            "--method",
            "HWS",
        ],
        cwd=tmp_path,
        env=env | {"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "compiling" in done.stderr
