"""Two real ranks on loopback."""

import multiprocessing
import os
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from batch_models import Smooth
from helpers import assert_same_run, calibrated, errors_from, flat, rows_of, started, summary_of
from named_models import EveryKind
from pgtrain.envs.admission import Admission
from pgtrain.envs.gridworld import Gridworld
from pgtrain.models.linear import Linear
from pgtrain.models.mlp import MLP
from pgtrain.models.shared import Shared
from pgtrain.models.threshold import Threshold
from processes import finish, start, wait_for_a_save

from pgtrain.estimators import PPO, SF2, Discounted, Online, Pathwise, Reinforce
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.gradient import exact_gradient
from pgtrain.policies.headed import Headed
from pgtrain.storage import checkpoint

pytestmark = pytest.mark.usefixtures("no_plots")


def on_two_ranks(work):
    """What `work(ranks)` returns in each of two processes. It first runs alone, which compiles it."""

    def rank(index):
        os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
        torch.distributed.init_process_group(
            "gloo", Path("store").absolute().as_uri(), rank=index, world_size=2
        )
        torch.save(work(Ranks(index, 2)), f"{index}.pt")
        torch.distributed.barrier()

    work(ALONE)
    processes = [multiprocessing.get_context("fork").Process(target=rank, args=[index]) for index in range(2)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(120)
        process.kill()
    return [torch.load(f"{index}.pt", weights_only=False) for index in range(2)]


@pytest.mark.parametrize(
    ("env", "family", "algo"),
    [
        (Admission(), Threshold, Discounted()),
        (Admission(), MLP, Discounted(critic=True)),
        (Admission(), MLP, PPO(paths=16, warm_up=1)),
        (EveryKind(), lambda spaces: Headed(Shared(spaces)), PPO(paths=8, window=4, warm_up=1, credit="own")),
        (Smooth(), lambda spaces: Headed(Shared(spaces)), Pathwise(paths=4)),
        (Gridworld(), Linear, SF2()),
        (Gridworld(), Linear, Reinforce()),
    ],
    ids=["traces", "critic", "ppo", "entities", "pathwise", "sf2", "reinforce"],
)
def test_ranks_follow_their_own_paths_to_the_same_parameters(env, family, algo):
    def work(ranks):
        torch.manual_seed(0)
        policy = family(env.spaces) if env.spaces.entities else calibrated(family(env.spaces), env)
        first, learner = flat(policy), started(algo, env, policy, "auto", 0, ranks)
        for _ in range(12):
            learner.advance(10**9)
        critic = getattr(learner, "critic", None)
        shared = [
            *flat(policy) - first,
            *learner.metrics().values(),
            *(flat(critic.network) if critic else ()),
        ]
        return shared, learner.simulator.counters, np.abs(flat(policy) - first).max()

    (shared, counters, moved), (other_shared, other_counters, _) = on_two_ranks(work)
    assert shared == other_shared
    assert moved > 0
    assert np.abs(counters - other_counters).min() > 10**9


def test_the_combined_direction_is_the_exact_gradient():
    env = Admission(capacity=4)
    policy = Threshold(env.spaces)
    algo = Online(
        adaptive=False,
        step_size=0.0,
        average_reward=Evaluator(env).score(policy).value,
        window=50_000,
        paths=2,
    )

    def work(ranks, algo=algo):
        learner, directions = started(algo, env, policy, "auto", 0, ranks), []
        for _ in range(40):
            spent = learner.total_time
            learner.advance(10**9)
            directions.append(learner.updater.last_direction / (learner.total_time - spent))
        return np.array(directions)

    directions, gradient = on_two_ranks(work)[0], exact_gradient(enumerate_model(env), policy)
    assert errors_from(directions, gradient) < 3.5 < errors_from(directions, gradient / 2)
    assert directions == pytest.approx(work(ALONE, replace(algo, paths=4)))


RUN = ("logger=csv", "steps=2e7", "log_points=20", "checkpoint_seconds=0")


@pytest.mark.slow
def test_a_dead_rank_ends_the_job_which_then_resumes_as_if_on_two_torchrun_nodes(cli):
    leader = start("train", *RUN, "trainer.devices=2", "out=run")
    for _ in range(3):
        wait_for_a_save("run", leader.is_alive)
    listing = subprocess.check_output(["ps", "-A", "-o", "ppid=,pid="], text=True).splitlines()
    (follower,) = [int(line.split()[1]) for line in listing if int(line.split()[0]) == leader.pid]
    os.kill(follower, 9)
    status, printed = finish(leader)
    assert status == 1
    assert "error: Another rank has died" in printed
    assert 0 < checkpoint.read("run")["learner"]["steps"] < 2e7
    cli("train", "resume=run")

    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--local-addr=127.0.0.1"]
    torchrun += [
        "--rdzv-backend=c10d",
        "--rdzv-conf=store_type=file",
        f"--rdzv-endpoint={Path('meet').absolute()}",
    ]
    loopback = os.environ | {"TORCH_DISABLE_SHARE_RDZV_TCP_STORE": "1"}
    command = [*torchrun, "-m", "pgtrain", "train", *RUN, "out=nodes"]
    nodes = [subprocess.Popen(command, env=loopback, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    printed = [node.communicate(timeout=200)[0] for node in nodes]
    assert [node.returncode for node in nodes] == [0, 0]
    assert sorted("objective" in text for text in printed) == [False, True]
    assert_same_run("run", "nodes")
    assert (summary_of("run")["steps"], len(rows_of("run"))) == (2e7, 21)
    assert summary_of("run")["objective"] > 8.63


def test_slurm_tasks_become_ranks():
    with socket.create_server(("127.0.0.1", 0)) as server:
        job = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(server.getsockname()[1])}
    job |= {"SLURM_NTASKS": "2", "SLURM_NNODES": "1", "SLURM_NTASKS_PER_NODE": "2", "SLURM_NODEID": "0"}
    job |= {"SLURM_JOB_ID": "1", "SLURM_JOB_NAME": "test", "SLURM_STEP_ID": "0"}
    tasks = [
        start(
            *("train", "logger=csv", "steps=1e5", "log_points=2", "out=run"),
            before=lambda rank=rank: os.environ.update(job, SLURM_PROCID=rank, SLURM_LOCALID=rank),
        )
        for rank in "01"
    ]
    assert [finish(task)[0] for task in tasks] == [0, 0]
    assert len(checkpoint.read("run")["other_ranks"]) == 1
