import os

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1")
os.environ.update(MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", ORT_DISABLE_TELEMETRY="1")

import functools
import gc
import io
import multiprocessing

import pytest
import torch
from hypothesis import settings
from matplotlib.image import imsave

from pgtrain.cli.main import main
from pgtrain.core import waiting

gc.set_threshold(200_000, 50, 50)  # As the command does.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 3600.0)  # What is printed must not follow the clock.
    torch.manual_seed(0)
    yield
    for process in multiprocessing.active_children():  # None may outlive a test that failed.
        if process.name == "command":
            process.kill()


@pytest.fixture
def cli(capsys):
    """Run a command in this process, expect success, and return what it printed."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(item) for item in arguments])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return run


@pytest.fixture
def refusal(capsys):
    """Run a command, expect it to fail with one line, and return the line."""

    def run(*arguments):
        capsys.readouterr()
        assert main([str(item) for item in arguments]) == 1
        printed = capsys.readouterr()
        assert (printed.out, printed.err.count("\n")) == ("", 1), printed
        return printed.err

    return run


@pytest.fixture(autouse=True)
def _blank_pictures(request, monkeypatch):
    """Figures are built but not rendered, which is the slow part, unless a test is marked `pictures`."""
    if not request.node.get_closest_marker("pictures"):
        monkeypatch.setattr("pgtrain.reports.plots.as_png", lambda figure: _blank_png())


@functools.cache
def _blank_png():
    imsave(file := io.BytesIO(), [[0]], format="png")
    return file.getvalue()


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than a short run does."""
    monkeypatch.setattr("pgtrain.reports.plots.plot_run", lambda *_: None)


@pytest.fixture
def threads():
    yield torch.set_num_threads
    torch.set_num_threads(1)
