"""A forked copy fills the cache, and leaves nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import assert_same_run

SCRIPT = """
import os, sys, torch
from pgtrain.cli.main import main

def fork_and_wait():
    if copy := fork():
        os.waitid(os.P_PID, copy, os.WEXITED | os.WNOWAIT)
    return copy

torch.set_num_threads(int(sys.argv[1]))
fork, os.fork = os.fork, fork_and_wait
sys.exit(main(["train", "steps=1e4", "logger=csv", "out=" + sys.argv[1]]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.slow
def test_the_run_finds_its_loop_compiled_and_ends_as_it_would_alone(tmp_path):
    def run(threads):
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / f"cache{threads}"), "NUMBA_DEBUG_CACHE": "1"}
        printed = subprocess.check_output(
            [sys.executable, "-c", SCRIPT, threads], env=os.environ | settings, text=True
        )
        assert printed.count("recommended") == 1
        return any("data loaded" in line and "run_window" in line for line in printed.splitlines())

    assert (run("1"), run("2")) == (False, True)
    assert_same_run(Path("1"), Path("2"))
    assert {path.name for path in Path().iterdir()} == {"1", "2", "cache1", "cache2"}
