"""Compare a policy's compiled copy with autograd."""

import numpy as np
import torch
from helpers import flat

from pgtrain.compiler.arrays import copy_into
from pgtrain.rollout.policy_actor import actor_for
from pgtrain.simulators.mdp import describe


class Probe:
    def __init__(self, env, parameters):
        self.state = np.array(env.start)
        self.probs = np.zeros((env.heads, env.choices))
        self.action = np.zeros(env.heads, np.int64)
        self.score = np.zeros_like(parameters)


def decide(stepper, actor, probe, counter: int):
    stepper.policy_rng.seek(counter)
    copy_into(stepper.state, probe.state)
    stepper.has_choice()
    actor.choose(stepper)
    actor.add_score(stepper, probe.score)
    copy_into(probe.action, stepper.action)
    for head in range(len(probe.probs)):
        copy_into(probe.probs[head], actor.probs[head])


def assert_compiled_equals_autograd(env, policy, model):
    probe = Probe(env, flat(policy))
    kernel = describe(env).bind(decide, actor_for(policy), probe)
    tolerance = 1e-11 if probe.score.dtype == np.float64 else 2e-4
    for index in np.random.default_rng(0).choice(np.flatnonzero(model.has_choice), 40):
        probe.state[:], probe.score[:] = model.states[index], 0
        kernel(int(index))
        observation, mask = policy.tensor(model.observations[[index]]), torch.tensor(model.masks[[index]])
        likelihood = policy.distribution(policy(observation), mask).log_prob(torch.tensor(probe.action[None]))
        score = torch.cat([part.flatten() for part in torch.autograd.grad(likelihood, policy.parameters())])
        assert score.abs().max() > 0
        expected = policy.probs(observation, mask).numpy().reshape(probe.probs.shape)
        np.testing.assert_allclose(probe.probs, expected, atol=tolerance)
        np.testing.assert_allclose(probe.score, score, atol=tolerance, rtol=tolerance)
