"""The models with 50 entities, over a batch, for NumPy or JAX as `xp`. The judge plays them too.

A state is by (entity, entry), and entries of the whole system are repeated in every row. `step` takes one
number of noise for each entity and one more. `decode` turns what a peer draws into an action.
In training, a path goes back to the start after `life` steps on average, lest it run away.
"""

import math

import numpy as np

N = 50


class Skus:
    start, noise, life, warm_up, length = np.zeros((N, 2)), "uniform", 48, 32, 384
    outputs, most, fine, cost, reference = 18, 60, 0, 6.0, 293.838
    mean, penalty = np.resize([2.0, 3.5, 5.0, 6.5, 8.0], N), np.resize([4.0, 9.0, 19.0, 9.0], N)
    fixed = np.stack([(mean - 5) / 2, (penalty - 10) / 5], -1)
    centre, spread = np.array([10, 5]), np.array([5, 3])

    def __init__(self):
        chances = [np.exp(-self.mean) * self.mean**count / math.factorial(count) for count in range(28)]
        self.below = np.cumsum(chances, axis=0).T

    def step(self, xp, state, action, noise):
        demand = (noise[..., :N, None] >= self.below).sum(-1)
        sold = xp.minimum(demand, state[..., 0])
        left = state[..., 0] - sold
        return xp.stack([left + state[..., 1], action], -1), left + self.penalty * (demand - sold)

    def decode(self, xp, drawn):
        return drawn

    def logits(self, xp, system, own):
        grid = xp.linspace(-1, 1, 16)
        return own[..., 2:] + xp.exp(xp.clip(2 * own[..., 1:2] + 1, None, 7)) * grid * (
            2 * own[..., :1] - grid
        )

    def parts(self, state):
        return {"stock": state[..., 0], "due": state[..., 1]}

    def from_parts(self, action):
        return action["order"]


class Dispatch:
    """Its reference is the shortest queue, played on the judge's own random numbers."""

    start, noise, life, warm_up, length = np.zeros((N, 1)), "uniform", 500, 1000, 1500
    outputs, most, fine, cost, reference = 1, 10, 100, 1.0, None
    speed = np.linspace(0.2, 1.8, N)
    fixed, centre, spread = 2 * (speed[:, None] - 1), np.array([1]), np.array([1])

    def step(self, xp, state, action, noise):
        mean = self.speed * -xp.log1p(-noise[..., N:]) / (0.9 * N)
        chances = xp.stack([xp.exp(-mean) * mean**count / math.factorial(count) for count in range(4)], -1)
        served = (noise[..., :N, None] >= xp.cumsum(chances, -1)).sum(-1)
        queue = xp.maximum(state[..., 0] + (action == xp.arange(N)) - served, 0)
        return queue[..., None], queue

    def decode(self, xp, drawn):
        return drawn

    def logits(self, xp, system, own):
        return 3 * own[..., None, :, 0]

    def rule(self, state):
        return (state[..., 0] - self.speed / 2).argmin(-1)[..., None]

    def parts(self, state):
        return {"queue": state[..., 0]}

    def from_parts(self, action):
        return action["server"].argmax(-1)[..., None]


class Depot:
    """An action is each store's request, and then the order."""

    noise, life, warm_up, length = "normal", 148, 48, 384
    outputs, most, fine, cost, reference = 1, 40, 0, 6.0, 281.3
    mean = 2.5 + 5 * (np.arange(N) * 0.618 % 1)
    deviation = mean * (0.25 + 0.25 * (np.arange(N) * 0.414 % 1))
    start = np.stack([mean, mean, *np.full((3, N), mean.sum())], -1)
    fixed = np.stack([mean - 5, 2 * (deviation - 2)], -1) / 1.5
    centre, spread = np.array([8, 5, 250, 250, 250]), np.array([4, 3, 25, 25, 25])
    logits = None

    def step(self, xp, state, action, noise):
        left = state[..., 0] - self.mean - self.deviation * noise[..., :N]
        requests = xp.maximum(action[..., :N], 1e-9)
        shipped = state[..., 2] * requests / requests.sum(-1, keepdims=True)
        order = xp.clip(action[..., N:], 0, 10 * N) + 0 * left
        after = xp.stack([left + state[..., 1], shipped, state[..., 3], state[..., 4], order], -1)
        return after, xp.maximum(left, -9 * left)

    def decode(self, xp, drawn):
        return xp.concatenate([1 + drawn[..., :N], self.mean.sum() + 50 * drawn[..., N:]], -1)

    def parts(self, state):
        system = {"arrived": state[..., 0, 2], "coming": state[..., 0, 3:]}
        return {"stock": state[..., 0], "due": state[..., 1]} | system

    def from_parts(self, action):
        return np.column_stack([action["ship"], action["order"]])


SYSTEMS = {"skus": Skus, "dispatch": Dispatch, "depot": Depot}


def features(xp, system, state):
    """Each entry's standard score, and the same squashed, as pgtrain's general features have them."""
    fixed = xp.broadcast_to(system.fixed, (*state.shape[:-1], system.fixed.shape[-1]))
    scores = xp.concatenate([(state - system.centre) / system.spread, fixed], -1)
    return xp.concatenate([scores, 3 * scores / (1 + 2 * abs(scores))], -1)


def training_step(xp, system, state, drawn, noise, restarts):
    """The next state, and each entity's reward, which is scaled and centred on a good policy's.

    States are held within `most`. A `fine` keeps that from being a way to get rid of jobs.
    """
    after, costs = system.step(xp, state, system.decode(xp, drawn), noise)
    most = system.centre + system.most * system.spread / system.spread[0]
    held = xp.clip(after, -most, most)
    costs = costs + system.fine * abs(after - held)[..., 0]
    after = xp.where(restarts[..., None, None], system.start, held)
    return after, 0.1 * (1 - costs / system.cost)


def first_weights(system, width, outputs, seed):
    """Of pgtrain's shared network. Each matrix has a row for each input, and then a row of biases."""
    generator, inputs = np.random.default_rng(seed), features(np, system, system.start).shape[-1]
    shapes = {
        "own": (inputs, width, 0.42),
        "whole": (3 * inputs, 2 * width, 0.0),
        "pooling": (width, width, 1.0),
        "context": (width, width, 0.1),
        "second": (width, width, 1.0),
        "each": (width, outputs, 0.0),
        "system": (2 * width, 1, 0.0),
    }
    return {
        name: np.float32([*gain * (2 / ins) ** 0.5 * generator.normal(size=(ins, outs)), np.zeros(outs)])
        for name, (ins, outs, gain) in shapes.items()
    }


def shared_network(xp, hardswish, weights, own):
    """The system's output, and the entities'."""

    def apply(name, values):
        return values @ weights[name][:-1] + weights[name][-1]

    shifts = apply("whole", xp.concatenate([own.mean(-2), xp.amin(own, -2), xp.amax(own, -2)], -1))
    width = shifts.shape[-1] // 2
    hidden = hardswish(apply("own", own) + shifts[..., None, :width])
    summary = hardswish(apply("pooling", hidden.mean(-2)) + shifts[..., width:])
    hidden = hardswish(apply("second", hidden) + apply("context", summary)[..., None, :])
    return apply("system", xp.concatenate([hidden.mean(-2), summary], -1)), apply("each", hidden)


def cost_of(system, act, share=1.0):
    """A period's, over fixed random numbers. Also some of the states that were met, and the actions taken."""
    generator, paths = np.random.default_rng(12345), round(96 * share)
    state, total, seen, played = np.tile(system.start, (paths, 1, 1)), 0.0, [], []
    warm_up, length = (round(steps * share**0.5) for steps in (system.warm_up, system.length))
    for step in range(warm_up + length):
        action = act(state)
        if step % (length // 4) == 0:
            seen, played = [*seen, state[:8]], [*played, action[:8]]
        noise = generator.random if system.noise == "uniform" else generator.standard_normal
        state, costs = system.step(np, state, action, noise((paths, N + 1)))
        total += (step >= warm_up) * costs.sum() / paths / length
    return total, np.concatenate(seen), np.concatenate(played)


def share_of_the_reference(system, act):
    """The policy's cost over the reference. A short look comes first, and settles it for most."""
    for share in (1 / 8, 1.0):
        cost, seen, played = cost_of(system, act, share)
        if (ratio := cost / (system.reference or cost_of(system, system.rule, share)[0])) > 1.04:
            break
    return ratio, seen, played
