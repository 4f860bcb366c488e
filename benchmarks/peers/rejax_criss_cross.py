"""rejax's PPO on criss-cross BM: 32 × 32 ReLU networks, 256 paths × 128 steps, 1 epoch, 4 minibatches.

Prints its steps a second, without compilation. An action is the class that server 0 prefers.
"""

import time

import jax
import jax.numpy as jnp
from flax import struct
from gymnax.environments import environment, spaces
from rejax import PPO

STEPS = 256 * 128 * 150
MOVES = jnp.array([[1, 0, 0], [0, 0, 1], [-1, 1, 0], [0, 0, -1], [0, -1, 0]])


@struct.dataclass
class State(environment.EnvState):
    jobs: jax.Array


class CrissCross(environment.Environment):
    @property
    def default_params(self):
        return environment.EnvParams(max_steps_in_episode=10**9)

    def reset_env(self, key, params):
        return jnp.zeros(3), State(time=0, jobs=jnp.zeros(3, jnp.int32))

    def step(self, key, state, action, params):
        """It replaces gymnax's own step, so the peer pays nothing for resets that never happen."""
        jobs = state.jobs
        first = (jobs[0] > 0) & ((action == 0) | (jobs[2] == 0))
        rates = jnp.array([0.6, 0.6, 2.0 * first, 2.0 * (~first & (jobs[2] > 0)), 1.0 * (jobs[1] > 0)])
        event = (jax.random.uniform(key) * rates.sum() >= rates.cumsum()[:-1]).sum()
        after = State(time=state.time, jobs=jobs + MOVES[event])
        return after.jobs.astype(jnp.float32), after, -jobs.sum() / rates.sum(), False, {}

    def action_space(self, params=None):
        return spaces.Discrete(2)

    def observation_space(self, params):
        return spaces.Box(0, jnp.inf, (3,))


if __name__ == "__main__":
    algorithm = PPO.create(
        env=CrissCross(),
        agent_kwargs={"hidden_layer_sizes": (32, 32), "activation": "relu"},
        total_timesteps=STEPS,
        eval_freq=STEPS,
        num_envs=256,
        num_steps=128,
        num_epochs=1,
        num_minibatches=4,
        skip_initial_evaluation=True,
    ).replace(eval_callback=lambda *_: 0)
    key = jax.random.PRNGKey(0)
    train = jax.jit(algorithm.train).lower(key).compile()
    started = time.perf_counter()
    jax.block_until_ready(train(key))
    print(STEPS / (time.perf_counter() - started))
