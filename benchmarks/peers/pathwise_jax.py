"""The loop of `pathwise_eager.py` in JAX, with the whole run compiled as one function."""

import time

import jax
import jax.numpy as jnp
import optax
from jax import lax, nn, random
from ladder import climb

STORES, PATHS, WINDOW, RESTARTS = 50, 16, 24, 0.3
MEAN = 2.5 + 5 * (jnp.arange(STORES) * 0.618 % 1)
DEVIATION = MEAN * (0.25 + 0.25 * (jnp.arange(STORES) * 0.414 % 1))
FIXED = jnp.stack([MEAN - 5, 2 * (DEVIATION - 2)], -1) / 1.5


def mlp(key, inputs, outputs):
    """With the first weights of torch's linear layers."""
    shapes = [(inputs, 16), (16,), (16, outputs), (outputs,)]
    limits = [inputs**-0.5, inputs**-0.5, 0.025, 0.25]
    return [
        limit * random.uniform(own, shape, minval=-1)
        for own, shape, limit in zip(random.split(key, 4), shapes, limits, strict=True)
    ]


def apply(network, inputs):
    return nn.silu(inputs @ network[0] + network[1]) @ network[2] + network[3]


def start(paths):
    return jnp.tile(MEAN[:, None], (paths, 1, 2)), jnp.full((paths, 3), MEAN.sum())


def play(networks, state, key, steps):
    each, sharing, ordering = networks

    def step(state, noise):
        stores, depot = state
        own = nn.silu(apply(each, jnp.dstack([(stores - 6) / 3, jnp.tile(FIXED, (len(stores), 1, 1))])))
        whole = jnp.hstack([own.mean(1), depot / STORES - 5])
        shares = nn.softmax(apply(sharing, jnp.dstack([own, whole[:, None].repeat(STORES, 1)]))[..., 0])
        left = stores[..., 0] - (MEAN + DEVIATION * noise)
        stores = jnp.stack([left + stores[..., 1], shares * depot[:, :1]], -1)
        depot = jnp.hstack([depot[:, 1:], 10 * STORES * nn.sigmoid(apply(ordering, whole))])
        return (stores, depot), (nn.relu(left) + 9 * nn.relu(-left)).sum(1)

    state, costs = lax.scan(step, state, random.normal(key, (steps, len(state[0]), STORES)))
    return costs.mean() / STORES, state


def run(seed, updates, rate):
    *keys, training, settling, scoring = random.split(random.key(seed), 6)
    networks = [mlp(key, *sizes) for key, sizes in zip(keys, [(4, 16), (35, 1), (19, 1)], strict=True)]
    adam = optax.adam(lambda update: rate * jnp.minimum(1, 2 * (1 - update / updates)))
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), adam)

    def update(carried, key):
        (networks, moments, (stores, depot)), (restarting, playing) = carried, random.split(key)
        again, fresh = random.uniform(restarting, (PATHS, 1)) < RESTARTS, start(PATHS)
        state = jnp.where(again[..., None], fresh[0], stores), jnp.where(again, fresh[1], depot)
        gradient, state = jax.grad(play, has_aux=True)(networks, state, playing, WINDOW)
        moves, moments = optimiser.update(gradient, moments)
        return (optax.apply_updates(networks, moves), moments, state), None

    def train(networks, key):
        first = networks, optimiser.init(networks), start(PATHS)
        return lax.scan(update, first, random.split(key, updates))[0][0]

    began = time.perf_counter()
    compiled = jax.jit(train).lower(networks, training).compile()
    ready = time.perf_counter()
    networks = jax.block_until_ready(compiled(networks, training))
    times = {"seconds": time.perf_counter() - ready, "compiling": ready - began}
    cost, _ = play(networks, play(networks, start(256), settling, 50)[1], scoring, 400)
    return times | {"steps": updates * PATHS * WINDOW, "cost": STORES * float(cost)}


if __name__ == "__main__":
    climb(run)
