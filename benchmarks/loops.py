"""What two pieces of machinery are worth, each against the plain code that could take its place."""

import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

from pgtrain.envs.admission import Admission
from pgtrain.envs.lost_sales import LostSales
from pgtrain.models.linear import Linear
from pgtrain.models.threshold import Threshold

from benchmarks.common import side_by_side, speed
from pgtrain.policies.compiling import flat_parameters
from pgtrain.rollout.compiled import compiled_rollout
from pgtrain.rollout.rollout import trajectory_for
from pgtrain.rollout.runner import ROLLOUT_STEPS, Outcomes, PolicyRunner, segments_by
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.streams import Purpose

PATHS, STEPS = 32, 200_000


def scoring(env, family) -> None:
    policy, paths = family(env.spaces), simulator_of(describe(env), PATHS, 0, Purpose.EVALUATION)
    runner, trajectory = PolicyRunner(policy, paths), trajectory_for(policy, paths, ROLLOUT_STEPS)
    rollout = compiled_rollout(policy, flat_parameters(policy), paths, trajectory)

    def timed(work) -> float:
        started = time.perf_counter()
        work()
        return PATHS * STEPS / (time.perf_counter() - started)

    side_by_side(
        f"scoring {type(env).__name__} by its own loop, against training's rollout",
        lambda: timed(lambda: runner.run(STEPS)),
        lambda: timed(lambda: segments_by(rollout, Outcomes(PATHS), STEPS)),
    )


def lingering(*keys: str) -> None:
    def on_a_plain_pool() -> float:
        def plainly(jobs):
            futures = [pool.submit(job) for job in jobs[1:]]
            return [jobs[0](), *(future.result() for future in futures)]

        with ThreadPoolExecutor(2) as pool, patch("pgtrain.compiler.team.side_by_side", plainly):
            return speed(*keys)

    side_by_side(f"{' '.join(keys)}, against a ThreadPoolExecutor", lambda: speed(*keys), on_a_plain_pool)


def main() -> None:
    scoring(Admission(), Threshold)
    scoring(LostSales(), Linear)
    lingering("env=criss_cross", "algo=ppo", "steps=2e6")
    lingering("env=lost_sales", "algo=auto", "steps=2e6")
