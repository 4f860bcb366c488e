"""The worker threads that all kernels share."""

import multiprocessing
import sys
import time
from threading import get_ident

import numpy as np
import pytest

from pgtrain.compiler.team import side_by_side


def test_each_job_has_a_thread_and_results_keep_their_order():
    results = side_by_side([lambda place=place: (place, get_ident()) for place in range(3)])
    assert [place for place, _ in results] == [0, 1, 2]
    assert results[0][1] == get_ident()
    assert len({thread for _, thread in results}) == 3


def test_a_job_inside_a_job_stays_on_its_thread():
    def inner():
        return set(side_by_side([get_ident, get_ident]))

    one, other = side_by_side([inner, inner])
    assert (len(one), len(other), len(one | other)) == (1, 1, 2)


@pytest.mark.parametrize("place", [0, 1])
def test_an_error_reaches_the_caller_and_the_workers_go_on(place):
    jobs = [lambda: 1.0, lambda: 1.0]
    jobs[place] = lambda: np.float64(1) / 0
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        side_by_side(jobs)
    assert len(set(side_by_side([get_ident, get_ident]))) == 2


def test_no_job_is_left_running_after_an_error():
    written = []
    with pytest.raises(ZeroDivisionError):
        side_by_side([lambda: 1 / 0, lambda: written.append(time.sleep(0.1))])
    assert written


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_forked_process_gets_workers_of_its_own():
    side_by_side([get_ident, get_ident])
    process = multiprocessing.get_context("fork").Process(target=side_by_side, args=([get_ident, get_ident],))
    process.start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0
