"""rejax's PPO, with pgtrain's shared network. With `own_credit`, each entity has its own reward and value."""

import distrax
import jax
import jax.numpy as jnp
import numpy as np
from entrant import Candidate
from flax import linen as nn
from gymnax.environments import environment, spaces
from rejax import PPO
from rejax_ppo import State
from systems import SYSTEMS, N, features, first_weights, shared_network, training_step


class Model(environment.Environment):
    def __init__(self, system, own_credit):
        self.system, self.own_credit = system, own_credit

    @property
    def default_params(self):
        return environment.EnvParams(max_steps_in_episode=10**9)

    def reset_env(self, key, params):
        values = jnp.asarray(self.system.start)
        return features(jnp, self.system, values), State(time=0, values=values)

    def step(self, key, state, action, params):
        moving, restarting = jax.random.split(key)
        noise = getattr(jax.random, self.system.noise)(moving, (N + 1,))
        restarts = jax.random.uniform(restarting) < 1 / self.system.life
        values, rewards = training_step(jnp, self.system, state.values, action, noise, restarts)
        outcome = (rewards, restarts[None]) if self.own_credit else (rewards.sum() / N**0.5, restarts)
        return features(jnp, self.system, values), state.replace(values=values), *outcome, {}

    def action_space(self, params=None):
        """rejax only asks whether it must clip."""
        return spaces.Discrete(2)

    def observation_space(self, params):
        return spaces.Box(-jnp.inf, jnp.inf, features(np, self.system, self.system.start).shape)


class Network(nn.Module):
    model: Model
    width: int
    outputs: int
    seed: int

    def setup(self):
        first = first_weights(self.model.system, self.width, self.outputs, self.seed)
        self.weights = self.param("weights", lambda _: jax.tree.map(jnp.asarray, first))
        self.log_deviation = self.param("log_deviation", lambda _: jnp.log(0.3))

    def passed(self, observations):
        return shared_network(jnp, nn.hard_swish, self.weights, observations)

    def total(self, by_entity):
        return by_entity if self.model.own_credit else by_entity.sum(-1)


class Critic(Network):
    def __call__(self, observations):
        return self.total(self.passed(observations)[1][..., 0]) / (1 if self.model.own_credit else N**0.5)


class Actor(Network):
    def distribution(self, observations):
        whole, own = self.passed(observations)
        if self.model.system.logits:
            return distrax.Categorical(self.model.system.logits(jnp, whole, own))
        return distrax.Normal(jnp.concatenate([own[..., 0], whole], -1), jnp.exp(self.log_deviation))

    def __call__(self, observations, key):
        actions, log_probs = self.distribution(observations).sample_and_log_prob(seed=key)
        return actions, self.total(log_probs)

    action_log_prob = __call__

    def log_prob_entropy(self, observations, actions):
        distribution = self.distribution(observations)
        return self.total(distribution.log_prob(actions)), self.total(distribution.entropy())


def train(race):
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    system, settings = SYSTEMS[race.model](), {"num_epochs": 1, "num_minibatches": 8} | race.settings
    model, half_life = Model(system, settings.pop("own_credit", False)), settings.pop("half_life")
    algorithm = PPO.create(env=model, **settings).replace(
        actor=Actor(model, 48, system.outputs, race.seed),
        critic=Critic(model, 32, 1, race.seed + 1),
        learning_rate=lambda step: settings["learning_rate"] / (1 + step / half_life),
    )
    state = jax.jit(lambda key: algorithm.init_state(key))(jax.random.PRNGKey(race.seed))
    state = state.replace(last_done=state.last_done[:, None]) if model.own_credit else state
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), state)  # Weak types would compile twice.
    update = jax.jit(lambda state: algorithm.train_iteration(state)).lower(state).compile()
    mode = jax.jit(lambda weights, seen: algorithm.actor.apply(weights, seen, method="distribution").mode())

    def act(states):
        return system.decode(np, np.asarray(mode(state.actor_ts.params, features(np, system, states))))

    race.start()
    while True:
        state = jax.block_until_ready(update(state))
        race.look(state.global_step, act)


if __name__ == "__main__":
    train(Candidate())
