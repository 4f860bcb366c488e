"""The form in which PPO enters a race."""

from dataclasses import replace
from typing import cast

import numpy as np

from pgtrain.abilities import paths_for
from pgtrain.actions.named import slots_of
from pgtrain.estimators import PPO
from pgtrain.estimators.actor_critic.ppo import LONGEST_CLOCK
from pgtrain.estimators.soap import LONGEST_SIDE
from pgtrain.tuning.candidate import (
    CRITIC_ROW,
    NARROW,
    SHARED_STEP,
    SOAP_STEP,
    TORCH_ROW,
    WIDE,
    Candidate,
    PolicyFactory,
)
from pgtrain.tuning.defaults import UNDISCOUNTED_STAND_IN
from pgtrain.tuning.preparation import restarts

FIRST_UPDATES, SLOW_FIRST_UPDATES = 64, 8
"""The length of PPO's first cycle. Every later stage doubles a candidate's training."""
FEW_STEPS = 500_000
"""Below this, PPO takes small batches and learns more from each."""
MANY_INPUTS = 2000
"""Beyond this the first layer is most of a run's time and memory, so networks are narrow."""
ENTITY_ROWS, FIRST_ENTITY_ROWS = 16_384, 360_000
"""Steps times entities: of a batch, and of the first cycle."""
FEWEST_PATHS, MANY_ENTITIES, SLOWEST_CHANGE = 16, 256, 100
"""Training is unstable on fewer paths, so beyond so many entities the windows, lives and steps shrink."""
FEW_ENTITIES, DEEP_POLICY, DEEP_CRITIC = 24, [32, 32, 32], [48, 48, 48]
"""With no more, advantages have so little noise that the networks' fit is the limit, so they are deeper."""
FALLING_HALF_LIFE = 100.0
"""With many entities, or amounts whose deviations shrink, a late cycle of whole steps can wreck a policy."""
EXTERNAL_ROWS, FEWEST_ROWS = 2048, 256
"""Of a batch from another simulator, of ordinary cost and at least."""
EPISODE_ROWS, EPISODE_WINDOW = 1024, 32
SHORT_SEASON = 32
MEMORY_WINDOW, MEMORY_STEP = 32, 3e-4
"""Steps, and the seconds that the calls of each take in an update of the memory, for any paths."""


def ppo_candidate(factory: PolicyFactory, planned_steps: float | None) -> Candidate:
    mdp = factory.probe.mdp
    if mdp.has_few_updates:
        return _in_few_updates(factory, (_external if mdp.external else _robust)(factory, planned_steps))
    if mdp.external:
        usual = _external(factory, planned_steps)
        return _for_episodes(factory, usual) if mdp.objective.episodic else usual
    if factory.probe.mixes_slowly and PPO().looks_ahead(mdp) and not mdp.scenarios:
        return _patient(factory)
    usual = _robust(factory, planned_steps)
    if factory.probe.is_slow or mdp.spaces.observation_size > LONGEST_SIDE // 4:  # SOAP would not pay.
        return usual
    if mdp.scenarios:
        return _for_a_family(factory, usual)
    return _for_a_season(usual) if (cast(PPO, usual.algo).clock_steps or 0) > SHORT_SEASON else usual


def _in_few_updates(factory: PolicyFactory, usual: Candidate) -> Candidate:
    """On torch a pass costs more than SOAP does, and each must teach much. Advantages come to lean on the
    critic, as the noise of many entities adds up along a window. Where an entity seldom changes, they last
    longer, and so are noisier, and steps are smaller.
    """
    mdp, algo, keys = factory.probe.mdp, cast(PPO, usual.algo), factory.network("mlp", hidden=NARROW)
    entities, slowness = (
        max(mdp.spaces.entities, 1),
        min(factory.probe.steps_a_change, SLOWEST_CHANGE) ** 0.25,
    )
    is_vast, is_clean = entities > MANY_ENTITIES, 1 < entities <= FEW_ENTITIES
    window = algo.window if mdp.external else min(algo.window, 8 >> is_vast) << round(np.log2(slowness))
    keys |= {"hidden": DEEP_POLICY} if keys and is_clean else {}
    is_steady = is_clean and not any(slot.action.first_deviation for slot in slots_of(mdp.spaces))
    step_size = (0.16 if is_steady else 0.12) * factory.policy(keys).parameter_scale
    step_size /= slowness * algo.epochs**0.5 * 1.5**is_vast
    life = 3 * window if is_vast and factory.probe.runaway else algo.restart_steps
    rows = min(algo.paths * algo.window, ENTITY_ROWS // entities)
    rows = window * (paths := max(rows // window // 2 * 2, min(FEWEST_PATHS, algo.paths)))
    first = algo.anneal and max(min(int(algo.anneal), FIRST_ENTITY_ROWS // (rows * entities)), 2)
    algo = replace(
        algo,
        paths=paths,
        window=window,
        minibatches=min(max(algo.minibatches, 8 * rows * entities // ENTITY_ROWS), rows),
        restart_steps=life,
        anneal=first,
        optimizer="soap",
        step_size=algo.step_size or round(step_size, 5),
        half_life=FALLING_HALF_LIFE if entities > 1 and not is_steady else algo.half_life,
        gae=round(0.6 ** (1 / slowness**2), 3),
        critic_hidden=DEEP_CRITIC if is_clean else NARROW,
        critic_step_size=round((0.006 if is_clean else 0.012) / slowness**0.5, 4),
    )
    seconds = factory.cost(keys, 4 * algo.epochs, PPO)[1] + algo.epochs * CRITIC_ROW
    seconds = max(seconds, usual.step_seconds * bool(mdp.external))
    first_steps = first * rows if first else min(usual.first_steps, SLOW_FIRST_UPDATES * rows)
    return Candidate(
        usual.name, algo, keys, seconds, first_steps, algo.minibatches * algo.epochs * SOAP_STEP / 2
    )


def with_memory(factory: PolicyFactory, usual: Candidate) -> Candidate:
    """Gradients reach back only as far as a window does, so windows are longer, on fewer paths."""
    mdp, algo = factory.probe.mdp, cast(PPO, usual.algo)
    keys = {} if factory.given else {"policy": "recurrent"} | ({"memory": 8} if mdp.spaces.entities else {})
    window = algo.window if mdp.external else MEMORY_WINDOW >> bool(mdp.spaces.entities)
    paths = max(algo.paths * algo.window // window // 2 * 2, min(FEWEST_PATHS, algo.paths))
    first = algo.anneal and min(int(algo.anneal), FIRST_UPDATES // 4)
    algo = replace(
        algo,
        paths=paths,
        window=window,
        minibatches=4,
        optimizer="soap",
        step_size=round(0.16 * factory.policy(keys).parameter_scale / (algo.epochs or 1) ** 0.5, 5),
        half_life=min(algo.half_life or FALLING_HALF_LIFE, 2 * FALLING_HALF_LIFE),
        anneal=first,
        lookahead=False,
        critic_hidden=NARROW,
        critic_step_size=0.006,
    )
    seconds = max(factory.cost(keys, passes=4)[1], usual.step_seconds)
    first_steps = first * paths * window if first else usual.first_steps
    update = algo.minibatches * (algo.epochs or 1) * (SOAP_STEP + window * MEMORY_STEP)
    return Candidate(factory.name("ppo", keys), algo, keys, seconds, first_steps, update, is_favourite=True)


def _for_a_family(factory: PolicyFactory, usual: Candidate) -> Candidate:
    """Rows may each be another system. The networks' fit is then the limit, most of all at the edges of the
    rows' range, and a policy that is certain too soon keeps its neighbours' actions there.
    """
    keys, algo = factory.network("mlp", hidden=DEEP_CRITIC), cast(PPO, usual.algo)
    algo = replace(
        algo,
        optimizer="soap",
        step_size=round(0.04 * factory.policy(keys).parameter_scale / algo.epochs**0.5, 5),
        entropy=0.0 if factory.probe.mdp.continuous else 0.1,
        settling=algo.half_life,
        critic_hidden=DEEP_CRITIC,
    )
    soap = algo.minibatches * algo.epochs * SOAP_STEP
    return replace(usual, algo=algo, policy_keys=keys, update_seconds=soap)


def _for_a_season(usual: Candidate) -> Candidate:
    """In a long episode of fixed length, what is used up early is missed only near the end.

    Short windows and advantages would teach the policy to take every early reward, so both are long.
    """
    algo = cast(PPO, usual.algo)
    rows = algo.paths * algo.window
    window = min(cast(int, algo.clock_steps), rows // FEWEST_PATHS)
    algo = replace(
        algo, window=window, paths=rows // window // 2 * 2, optimizer="soap", gae=0.98, settling=40.0
    )
    return replace(
        usual,
        algo=algo,
        first_steps=int(cast(float, algo.anneal)) * algo.paths * window,
        update_seconds=algo.minibatches * algo.epochs * SOAP_STEP,
    )


def _patient(factory: PolicyFactory) -> Candidate:
    """The robust form's short first horizon would hide what an action does a thousand steps later."""
    keys = {} if factory.given else factory.network("mlp", hidden=NARROW)
    algo = PPO(
        optimizer="soap",
        paths=128,
        minibatches=8,
        gae=0.9,
        half_life=1000.0,
        anneal=FIRST_UPDATES,
        critic_hidden=[64, 32],
    )
    seconds, rows = factory.cost(keys, passes=4)[1] + CRITIC_ROW, algo.paths * algo.window
    return Candidate(factory.name("ppo", keys), algo, keys, seconds, FIRST_UPDATES * rows, 8 * SOAP_STEP)


def _robust(factory: PolicyFactory, planned_steps: float | None) -> Candidate:
    mdp, probe = factory.probe.mdp, factory.probe
    hidden = WIDE if mdp.spaces.observation_size <= MANY_INPUTS else NARROW
    keys = factory.network("mlp", hidden=hidden)
    lengths = probe.episode_lengths if mdp.objective.episodic else np.zeros(1, int)
    guards = {"restart_steps": int(lengths.mean())} if mdp.objective.episodic else restarts(probe)
    life = guards["restart_steps"]
    timed = 1 < lengths.min() == lengths.max() < LONGEST_CLOCK and not mdp.objective.time_limit
    frugal = probe.is_slow or (planned_steps is not None and planned_steps < FEW_STEPS)
    rows, first = (1024, 2 * SLOW_FIRST_UPDATES) if frugal else (8192, FIRST_UPDATES)
    window = 16 if mdp.objective.episodic else min(life, 16 if life < 128 else 32 if life < 512 else 64)
    looks_ahead = PPO().looks_ahead(mdp)  # Its gradients are then clean enough for SOAP to pay.
    explodes = "restart_beyond" in guards  # States far out then drown those near by, unless SOAP parts them.
    soap = looks_ahead or explodes
    algo = PPO(
        robust=True,
        paths=rows // window,
        window=window,
        minibatches=4 if frugal else 8,
        epochs=4 if frugal else 1,
        half_life=2 * FALLING_HALF_LIFE if explodes else 2000.0,
        anneal=first,
        warm_up=2 if frugal else 5,
        critic_hidden=hidden,
        critic_step_size=0.003,
        lookahead=looks_ahead,
        optimizer="soap" if soap else "adam",
        rescale=True,
        clock_steps=life if timed else None,
        **guards,
    )
    seconds = factory.cost(keys, passes=4)[1] + (algo.epochs or 1) * CRITIC_ROW
    return Candidate(
        factory.name("ppo", keys),
        algo,
        keys,
        seconds,
        first * rows,
        soap * algo.minibatches * algo.epochs * SOAP_STEP,
    )


def _external(factory: PolicyFactory, planned_steps: float | None) -> Candidate:
    """Another simulator gives few and noisy steps, so small networks learn at a rate that soon falls."""
    mdp, robust, keys = (
        factory.probe.mdp,
        _robust(factory, planned_steps),
        factory.network("mlp", hidden=NARROW),
    )
    rows = mdp.afford(EXTERNAL_ROWS, FEWEST_ROWS, most=2)
    if planned_steps is not None:
        rows = min(rows, max(int(planned_steps) // FIRST_UPDATES, FEWEST_ROWS))
    rows = 2 ** round(np.log2(rows))
    usual = cast(PPO, robust.algo)
    window = min(usual.window * (1 if mdp.objective.episodic else 2), rows // 8)
    algo = replace(
        usual,
        paths=rows // window,
        window=window,
        minibatches=min(max(rows // FEWEST_ROWS, 4), 8),
        epochs=2 if rows >= EXTERNAL_ROWS else 4,
        gae=0.7,
        step_size=round(0.16 * factory.policy(keys).parameter_scale, 6),
        half_life=100.0,
        anneal=None,
        critic_hidden=NARROW,
        critic_step_size=0.015,
    )
    seconds = SHARED_STEP * factory.probe.step_seconds + TORCH_ROW
    return Candidate(robust.name, algo, keys, seconds, SLOW_FIRST_UPDATES * min(rows, EXTERNAL_ROWS))


def _for_episodes(factory: PolicyFactory, usual: Candidate) -> Candidate:
    """Another simulator's episodes often end by a clock that the policy cannot see, so the critic sees it.

    A discount would hide what an action costs later. Only a rare reward, such as a goal's, needs one, and
    long advantages. Real actions get an entropy bonus, or their deviation shrinks before their mean arrives.
    """
    mdp, probe, algo = factory.probe.mdp, factory.probe, cast(PPO, usual.algo)
    rows = min(algo.paths * algo.window, EPISODE_ROWS)
    paths = paths_for(mdp.env, max(rows // EPISODE_WINDOW, mdp.external.slots if mdp.external else 1))
    longest, discount = (
        max(int(probe.episode_lengths.max()), mdp.objective.time_limit),
        mdp.objective.discount,
    )
    step_size = (0.08 if mdp.continuous else 0.12) * factory.policy(usual.policy_keys).parameter_scale
    algo = replace(
        algo,
        paths=paths,
        window=max(rows // paths, EPISODE_WINDOW),
        minibatches=4,
        epochs=4,
        optimizer="soap",
        step_size=round(step_size, 6),
        anneal=2 * SLOW_FIRST_UPDATES,
        discount=UNDISCOUNTED_STAND_IN if probe.pays_rarely and discount == 1 else discount,
        gae=0.95 if probe.pays_rarely else 0.6,
        entropy=0.15 if mdp.continuous else 0.03,
        clock_steps=min(2 * longest, LONGEST_CLOCK),
        critic_sees_age=True,
        critic_step_size=0.006,
    )
    first_steps = 2 * SLOW_FIRST_UPDATES * paths * algo.window
    soap = algo.minibatches * algo.epochs * SOAP_STEP
    return replace(usual, algo=algo, first_steps=first_steps, update_seconds=soap)
