"""rejax's PPO, with 32 × 32 ReLU networks."""

import jax
import jax.numpy as jnp
import numpy as np
from dynamics import MODELS
from entrant import Candidate
from flax import struct
from gymnax.environments import environment, spaces
from rejax import PPO


@struct.dataclass
class State(environment.EnvState):
    values: jax.Array


class Model(environment.Environment):
    def __init__(self, dynamics):
        self.dynamics = dynamics

    @property
    def default_params(self):
        return environment.EnvParams(max_steps_in_episode=10**9)

    def reset_env(self, key, params):
        values = jnp.zeros(self.dynamics.size)
        return self.dynamics.features(jnp, values), State(time=0, values=values)

    def step(self, key, state, action, params):
        """It replaces gymnax's own step, so the peer pays nothing for resets that never happen."""
        values, reward = self.dynamics.step(jnp, state.values, action, jax.random.uniform(key))
        return self.dynamics.features(jnp, values), state.replace(values=values), reward, False, {}

    def action_space(self, params=None):
        return spaces.Discrete(self.dynamics.choices)

    def observation_space(self, params):
        return spaces.Box(-jnp.inf, jnp.inf, (self.dynamics.size,))


def train(race):
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    dynamics = MODELS[race.model]()
    settings = {"num_envs": 128, "num_steps": 128, "num_epochs": 1, "num_minibatches": 4} | race.settings
    networks = {"hidden_layer_sizes": (32, 32), "activation": "relu"}
    algorithm = PPO.create(env=Model(dynamics), agent_kwargs=networks, **settings)
    state = jax.jit(algorithm.init_state)(jax.random.PRNGKey(race.seed))
    state.actor_ts.params["params"]["action_logits"]["bias"] = jnp.asarray(dynamics.first_logits)
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), state)  # Weak types would compile twice.
    update = jax.jit(algorithm.train_iteration).lower(state).compile()

    def act(observations):
        inputs = dynamics.features(np, observations).astype(np.float32)
        return np.asarray(algorithm.actor.apply(state.actor_ts.params, inputs, method="_action_dist").mode())

    race.start()
    while True:
        state = jax.block_until_ready(update(state))
        race.look(state.global_step, act)


if __name__ == "__main__":
    train(Candidate())
