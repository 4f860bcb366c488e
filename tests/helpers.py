"""What several test files share."""

import csv
import dataclasses
import importlib.util
import json
import sys
import textwrap
import zlib
from pathlib import Path

import numpy as np
import torch

from pgtrain.cli import composing
from pgtrain.cli.build import build
from pgtrain.cli.build_policy import fresh_parts
from pgtrain.estimators.learner import Setup
from pgtrain.estimators.ranks import ALONE
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.exact.enumeration import enumerate_model
from pgtrain.exact.objective import objective_of
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import describe
from pgtrain.storage import checkpoint
from pgtrain.tuning.defaults import start_learner

ROOT = Path(__file__).parent.parent
QUICK = ("logger=csv", "steps=1e5", "log_points=2")
MEAN_DIRECTIONS = {  # A unit of time, at θ = (8, 8, 8) on the default link; computed apart from this project.
    "gradient": [-0.084664, 0.150315, 0.556494],
    "0.99": [-0.072065, 0.175606, 0.601920],
    "0.99, no reset": [-0.072228, 0.175305, 0.601436],
    "0.9": [0.049508, 0.323504, 0.782430],
    "B5": [-0.105262, 0.146965, 0.581579],
    "B7": [-0.108429, 0.174931, 0.644511],
}


def compose(command, arguments):
    return composing.compose(command, arguments).config


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def rows_of(folder):
    with Path(folder, "metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [{key: float(value) for key, value in row.items() if value and key != "step"} for row in rows]


def flat(policy):
    return torch.nn.utils.parameters_to_vector(policy.parameters()).detach().numpy().copy()


def exact_value(env, policy):
    return objective_of(enumerate_model(env), policy)


def calibrated(policy, env):
    model = enumerate_model(env)
    policy.calibrate(torch.from_numpy(model.observations[model.has_choice]))
    policy.calibrated = True
    return policy


def shaken(policy, scale=0.3):
    """The policy with noise on every parameter, so that no layer is zero."""
    with torch.no_grad():
        for parameter in policy.parameters():
            parameter += scale * torch.randn_like(parameter)
    return policy


def started(algo, env, policy, engine="auto", seed=0, ranks=ALONE):
    return start_learner(algo, Setup(describe(env), policy, engine, seed, ranks))


def learn(algo, env, policy, steps, engine="auto", seed=0):
    """Run a learner without Lightning, which is quicker where a test needs many runs."""
    learner = started(algo, env, policy, engine, seed)
    steps = int(steps or learner.default_budget)
    while learner.steps < steps and learner.updates != algo.max_updates:
        learner.advance(steps - learner.steps)
    return learner


def learn_as_configured(*overrides):
    """The objective that a config reaches."""
    composed = compose("train", list(overrides))
    env, policy = fresh_parts(composed)
    policy, evaluator = as_policy(policy, env.spaces), Evaluator(env, composed["seed"])
    evaluator.calibrate(policy)
    learn(
        build("algo", composed["algo"]), env, policy, composed["steps"], composed["engine"], composed["seed"]
    )
    return evaluator.score(policy).value


def errors_from(samples, value):
    """How many standard errors the mean of independent samples lies from `value`, at worst."""
    samples = np.asarray(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return np.max(np.abs(samples.mean(axis=0) - value) / np.maximum(error, 1e-12))


def finite_differences(function, policy, step=1e-5):
    """The central-difference gradient of `function()` in the policy's parameters."""
    gradient = []
    for parameter in policy.parameters():
        for entry in parameter.data.view(-1):
            values = []
            for change in (step, -2 * step):
                entry += change
                values.append(function())
            entry += step
            gradient.append((values[0] - values[1]) / (2 * step))
    return np.array(gradient)


def recorded_directions(algo, env, policy, updates, engine="auto"):
    """The directions of a learner whose policy is held still."""
    learner, seen = started(dataclasses.replace(algo, step_size=0.0), env, policy, engine), []
    for _ in range(updates):
        learner.advance(10**9)
        seen.append(learner.updater.last_direction)
    return np.array(seen)


def assert_same_run(one, other, rows=True):
    """Two run folders hold the same bits, apart from the time taken."""

    def untimed(folder):
        return [row | {"train_seconds": 0} for row in rows_of(folder)]

    def comparable(value):
        if isinstance(value, dict):
            return {key: comparable(item) for key, item in value.items() if key != "torch_generator"}
        if isinstance(value, list):
            return [comparable(item) for item in value]
        return value.numpy().tobytes() if isinstance(value, torch.Tensor) else value

    left, right = checkpoint.read(one), checkpoint.read(other)
    for part in ("state_dict", "learner", "other_ranks"):
        assert comparable(left[part]) == comparable(right[part]), part
    assert not rows or untimed(one) == untimed(other)


def draft(name):
    """The text of a first draft in examples/."""
    return (ROOT / "examples" / "drafts" / f"{name}.py").read_text()


def imported(source):
    """Text as a module, from a file in the working folder, so that its lines can be read back."""
    name = f"typed_{zlib.crc32(source.encode())}"
    Path(f"{name}.py").write_text(textwrap.dedent(source))
    spec = importlib.util.spec_from_file_location(name, Path(f"{name}.py").resolve())
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
