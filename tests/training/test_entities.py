"""Training, storing and using a policy whose weights the entities share."""

from copy import deepcopy
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
import torch
from helpers import assert_same_run, errors_from, learn, shaken, started, summary_of
from named_models import Crew, EveryKind, model_with, shortfalls
from pgtrain.models.mlp import MLP
from pgtrain.models.shared import Shared
from skus import Skus
from torch import nn

import pgtrain
from pgtrain import InputError
from pgtrain.actions import Choice, Pick, Split
from pgtrain.cli.build_policy import fresh_parts
from pgtrain.cli.composing import compose
from pgtrain.estimators import PPO, SF2, Discounted, Truncated
from pgtrain.evaluation.evaluator import Evaluator
from pgtrain.policies.wrapping import as_policy
from pgtrain.simulators.mdp import describe
from pgtrain.tuning.candidate import PolicyFactory
from pgtrain.tuning.candidates import Candidates
from pgtrain.tuning.probe import Probe

pytestmark = pytest.mark.usefixtures("no_plots")
EVERY_KIND = ("env._target_=named_models.EveryKind", "evaluation.steps=200")
QUICK_PPO = PPO(paths=64, window=2, gae=0.0, warm_up=0, step_size=0.02, critic_hidden=[8, 8])


def trained(algo, module, steps):
    env = EveryKind()
    policy = as_policy(module, env.spaces)
    Evaluator(env).calibrate(policy)
    learn(algo, env, policy, steps)
    return policy


@pytest.mark.parametrize(
    ("algo", "steps"),
    [
        (QUICK_PPO, 5000),
        (PPO(**vars(QUICK_PPO) | {"credit": "own", "robust": True}), 5000),
        (Discounted(paths=64, step_size=0.002), 20_000),
        (Truncated(paths=64, step_size=0.002), 20_000),
        (Discounted(discount=0.0, paths=31, window=16, optimizer="adam", step_size=0.03), 20_000),
        (SF2(transform="clip_norm", window=2, directions=128, perturbation=0.1, step_size=0.3), 60_000),
        (SF2(transform="sign", window=2, directions=128, perturbation=0.1, step_size=0.03), 60_000),
    ],
)
def test_each_estimator_teaches_a_shared_policy_every_kind_of_action(algo, steps):
    spaces = EveryKind().spaces
    assert min(shortfalls(as_policy(Shared(spaces, [4, 4]), spaces)).values()) >= 0.5
    assert max(shortfalls(trained(algo, Shared(spaces, [4, 4]), steps)).values()) < 0.25


def test_paired_traces_give_the_gradient_within_a_window_without_the_noise_that_paths_share():
    def step(self, state, action, rng):
        reward = state["last"].sum() + 100 * rng.normal()
        state["last"] = action["on"]
        return reward, 1, False

    actions = {"on": Choice(2, each=True)}
    env = model_with(start={"last": np.zeros(3, int)}, entities="last", actions=actions, step=step)
    policy = as_policy(Shared(env.spaces, [2, 2]), env.spaces)
    learner = started(Discounted(discount=0.5, paths=64, window=4, step_size=0, entropy=0), env, policy)
    samples = []
    for _ in range(40):
        direction, _ = learner._recursion.run(4, 0, 0.0, 0.0, 0.0)
        torch.nn.utils.vector_to_parameters(
            torch.from_numpy(direction / 64), (twin := deepcopy(policy)).parameters()
        )
        samples.append(twin.core().each[-1, 1].item())
    # A logit raises each of 3 chances by 1/4. That pays a step later, so for 3 steps of the 4, at α = 1/2.
    assert errors_from(samples, 3 * 0.25 * 3 * 0.5) < 3 < errors_from(samples, 3 * 0.25 * 4 * 0.5)


def test_paired_traces_wait_through_a_window_with_no_choice():
    def restrict(self, state, mask):
        mask["on"][:, 1] = False

    actions = {"on": Choice(2, each=True)}
    env = model_with(start={"x": np.zeros(3, int)}, entities="x", actions=actions, restrict=restrict)
    learner = learn(Discounted(), env, as_policy(Shared(env.spaces, [2, 2]), env.spaces), 1)
    assert learner.steps
    assert not learner.updater.last_direction.any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Skus", "Joint", "Network", "Dispatch", "Repair", "Battery"])
def test_each_example_compiles(name):
    assert describe(getattr(import_module(name.lower()), name)()).compiles


@pytest.mark.slow
@pytest.mark.parametrize("algo", [Discounted(), SF2(transform="clip_norm")])
def test_the_papers_estimators_come_near_the_optimum_of_fifty_products_untuned(algo):
    summary = pgtrain.train(Skus(), algo=algo, evaluation={"steps": 20_000}).summary
    assert summary["recommended_objective"] > -1.08 * 293.838


@pytest.mark.parametrize(
    ("keys", "widths"),
    [(["algo=sf2"], (8, 8)), (["algo=ppo"], (48, 48)), (["algo=sf2", "policy.hidden=[4,4]"], (4, 4))],
)
def test_only_smoothed_functionals_get_a_small_shared_policy_by_default(keys, widths):
    composition = compose("train", [*EVERY_KIND, *keys])
    assert fresh_parts(composition.config, composition.keys)[1].widths == widths


def test_smoothed_functionals_take_a_network_with_no_output_for_the_system():
    policy = as_policy(Shared(Crew().spaces, [2, 2]), Crew().spaces)
    assert learn(
        SF2(directions=8, window=50, perturbation=1.0), Crew(), policy, 1
    ).updater.last_direction.any()


class Attention(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.attend = nn.Linear(1, 8), nn.MultiheadAttention(8, 2, batch_first=True)
        self.last = nn.Linear(8, 7)

    def forward(self, parts):
        own = self.embed(parts["wants"][..., None])
        out = self.last(own + self.attend(own, own, own)[0])
        gate, colour, dose, visit, share = out.split([2, 2, 1, 1, 1], dim=-1)
        return {"open": gate.mean(1), "colour": colour, "dose": dose, "visit": visit, "share": share[..., 0]}


@pytest.mark.parametrize(
    ("algo", "steps"),
    [(QUICK_PPO, 8000), pytest.param(Discounted(paths=64, step_size=0.002), 40_000, marks=pytest.mark.slow)],
)
def test_a_module_of_the_users_gets_the_parts_and_trains_and_acts_for_more_entities(algo, steps):
    policy = trained(algo, Attention(), steps)
    assert max(shortfalls(policy).values()) < 0.25
    assert policy.act({"fund": 9.0, "wants": [0] * 8 + [1]}, greedy=True)["visit"].tolist() == [0] * 8 + [1]
    with pytest.raises(
        InputError, match=r"must take a dict of tensors, \{fund: \(batch,\), wants: \(batch, 4\)"
    ):
        as_policy(nn.Linear(5, 34), EveryKind().spaces)
    transposed = Attention()
    transposed.register_forward_hook(lambda module, parts, out: out | {"colour": out["colour"].mT})
    with pytest.raises(InputError, match=r"shape \(2, 2, 4\) for 'colour'"):
        as_policy(transposed, EveryKind().spaces)


def test_the_shared_network_treats_its_entities_alike():
    policy, order = as_policy(shaken(Shared(Crew(5).spaces)), Crew(5).spaces), [3, 0, 4, 1, 2]
    parts = torch.rand(1, 2, 5)
    scores, shuffled = (policy(rows.flatten(1))[0, :, 0] for rows in (parts, parts[..., order]))
    assert shuffled.tolist() == pytest.approx(scores[order].tolist(), abs=1e-5)
    assert scores.std() > 0.01


@pytest.mark.parametrize("actions", [{"actions": {"server": Choice(4)}}, {"choices": 2, "heads": 4}])
def test_a_choice_or_a_head_for_each_entity_can_depend_on_that_entity(actions):
    policy = shaken(Shared(model_with(start={"queue": np.zeros(4)}, entities="queue", **actions).spaces))
    first, second = policy.probs({"queue": [[0, 1, 1, 1], [1, 0, 1, 1]]})
    assert (first - second).abs().max() > 1e-3


def test_a_run_resumes_to_the_same_bits_and_serves_another_number_of_entities(cli):
    keys = (*EVERY_KIND, "algo=ppo", "algo.paths=8", "algo.window=8", "algo.warm_up=0", "policy.hidden=[4,4]")
    cli("train", *keys, "logger=csv", "steps=512", "out=whole")
    cli("train", *keys, "logger=csv", "steps=256", "out=halves")
    cli("train", "resume=halves", EVERY_KIND[0], "steps=512")
    assert_same_run("whole", "halves", rows=False)
    assert summary_of("whole")["policy"].startswith("shared 4 × 4")
    cli("evaluate", "checkpoint=whole", *EVERY_KIND, "env.n=7", "out=more")
    assert summary_of("more")["objective"] < 1.3 * summary_of("whole")["objective"] < 0


@pytest.mark.slow
def test_paired_traces_resume_to_the_same_bits(cli):
    keys = (*EVERY_KIND, "algo=discounted", "algo.paths=64", "policy.hidden=[4,4]", "logger=csv")
    cli("train", *keys, "steps=1024", "out=whole")
    cli("train", *keys, "steps=512", "out=halves")
    cli("train", "resume=halves", EVERY_KIND[0], "steps=1024")
    assert_same_run("whole", "halves", rows=False)


def test_another_number_of_entities_needs_their_arrays_and_shared_weights():
    policy, allowed = as_policy(shaken(Shared(Crew().spaces)), Crew().spaces), {"repair": [True] * 5}
    assert policy.act({"wear": np.ones(5), "loss": np.ones(5)}, allowed)["repair"].sum() == 1
    assert as_policy(policy, Crew(5).spaces).act({"wear": np.ones(5)}, allowed)["repair"].sum() == 1
    assert policy.spaces.entities == 3
    with pytest.raises(InputError, match="obs has no part 'loss'"):
        policy.act({"wear": np.ones(5)}, allowed)
    with pytest.raises(InputError, match="trained with masks"):
        policy.act({"wear": np.ones(3)})
    with pytest.raises(InputError, match="for 3 entities, and the model has 5"):
        as_policy(MLP(Crew().spaces), Crew(5).spaces)
    with pytest.raises(InputError, match="other parts or actions"):
        as_policy(policy, EveryKind().spaces)


class Depot(pgtrain.Simulation):
    """Only the store that is marked sells what it is sent, or gains from a visit."""

    entities, mixing_steps = ("marked",), 1
    actions = {"ship": Split("stock", whole=True), "visit": Pick(1)}

    def run(self, agent, rng):
        for day in range(self.days):
            marked, stock = np.arange(3) == rng.integers(3), int(rng.integers(4))
            closed = np.roll(marked, 1)
            action = agent.decide({"marked": marked, "stock": stock}, time=day, mask={"visit": ~closed})
            assert (action["ship"].sum(), action["visit"].sum(), action["visit"] @ closed) == (
                stock,
                1,
                False,
            )
            agent.earn(marked * (action["ship"] - stock + action["visit"]))

    days = 10**9

    def baselines(self):
        return {"marked": lambda seen: {"ship": seen["marked"], "visit": seen["marked"]}}


def test_a_simulation_passes_dicts_to_its_agent_in_training_and_in_use(monkeypatch):
    monkeypatch.setattr("pgtrain.simulators.external.pace.LEAST_HIDDEN_SECONDS", np.inf)  # Cores may be busy.
    depot = Depot()
    result = pgtrain.train(
        depot, algo=replace(QUICK_PPO, epochs=2, robust=True), steps=3000, evaluation={"steps": 500}
    )
    assert result.summary["network_objective"] > 0.9
    assert result.summary["baselines"] == {"marked": pytest.approx(1)}
    depot.days = 20
    for agent in (
        pgtrain.Agent(result.policy),
        pgtrain.Agent(result, env=depot),
        pgtrain.Agent(depot.baselines()["marked"]),
    ):
        depot.run(agent, np.random.default_rng(0))
        assert agent.earned > 17
    action = pgtrain.Agent(result.policy).decide(
        {"marked": [0, 0, 0, 1], "stock": 2}, {"visit": [1, 0, 0, 0]}
    )
    assert (action["ship"].sum(), action["visit"].tolist()) == (2, [True, False, False, False])


def test_own_credit_enters_the_race_only_where_rewards_are_by_entity():
    class Summed(EveryKind):
        def step(self, state, action, rng):
            return action["dose"].sum(), 1, False

    def credits(env):
        evaluator = Evaluator(mdp := describe(env))
        entries = Candidates(
            pgtrain.estimators.Auto(), PolicyFactory(Probe(mdp, 0), None, "auto"), evaluator, None, None
        )
        return [(item.policy_keys["policy"], item.algo.credit) for item in entries.simulating()]

    assert credits(EveryKind()) == [("shared", "own"), ("shared", "total")]
    assert credits(Summed()) == [("shared", "total")]
    with pytest.raises(InputError, match="an entry for each entity"):
        pgtrain.train(Summed(), algo=PPO(credit="own"))
