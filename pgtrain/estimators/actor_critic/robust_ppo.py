"""PPO for a model that nobody has tuned it for: `algo.robust=true`. It changes plain PPO in four ways.

Paired paths. Neighbouring paths begin each window in one state and meet the same events, but draw their own
actions. Each one's advantage is then a baseline for the other's, and takes out the noise that they share.
Another simulator's states cannot be copied, so there neighbours play whole episodes from the same seeds.

A short horizon at first. V(next) is shrunk towards the mean of V, and advantages decay sooner. That keeps
the critic from chasing its own errors. Unlike a discount, it is blind to a constant added to the return.

Lasting exploration. A barrier keeps every feasible choice possible, most of all the neighbours of likely
ones, and grows whenever the policy becomes certain ahead of schedule.

A critic that forgets its scale. Values shrink a thousandfold as an unstable policy settles. Keeping V as it
was through that would leave the network with huge weights.
"""

import math

import numpy as np

from pgtrain.actions.choices import BARRIER_WEIGHT
from pgtrain.env import Array
from pgtrain.estimators.actor_critic.ages import ages_in
from pgtrain.estimators.actor_critic.ppo import PPOLearner, PPOOptions
from pgtrain.estimators.learner import Setup
from pgtrain.estimators.returns import discounted_sums
from pgtrain.estimators.updates import harmonic
from pgtrain.simulators.trajectory import Trajectory

SHRINKAGE = 0.05
FIRST_GAE, FIRST_GAE_OF_FEW_UPDATES = 0.85, 0.95
"""With few updates, advantages come to lean on the critic only as it learns."""
WELL_PAIRED = 0.5
"""The correlation between partners' δ at which long advantages cost so little that they stay long."""
BARRIER_ON_REAL_ACTIONS = 1.0
LEAST_ENTROPY = 0.3
"""The first floor on the policy's entropy, as a share of that of random play."""
BOOST_RATE, LARGEST_BOOST = 0.2, 1000.0
CLOCK_MEMORY, CLOCK_MEMORY_WITH_AGES = 0.95, 0.8
"""A run on another simulator has few updates, so there Φ must keep up with the policy sooner."""


class RobustLearner(PPOLearner):
    saved = (*PPOLearner.saved, "boost", "by_age")

    def __init__(self, algo: PPOOptions, setup: Setup) -> None:
        super().__init__(algo, setup)
        self.critic.keeps_values = False
        self._paired = algo.paths // 2 * 2 if setup.mdp.can_branch or setup.mdp.objective.episodic else 0
        if self._paired and setup.mdp.external:
            self.simulator.pair_up()
        self.boost = 1.0
        self.by_age = np.zeros((3, algo.clock_steps or 0))
        """For each age of an episode: the recent steps taken, their rewards, and how many went on."""

    def prepare_paths(self) -> None:
        super().prepare_paths()
        if self._paired and self.mdp.can_branch:
            leaders, returns = self.simulator.pair_up(), self.episode_returns
            returns.returns[:], returns.weights[:] = returns.returns[leaders], returns.weights[leaders]
        self._first_ages = self.simulator.ages.copy()

    def _decay(self) -> float:
        """A run on another simulator is short, so there it keeps pace with the step size."""
        half_life = min(self.algo.settling, self.algo.half_life) if self.mdp.external else self.algo.settling
        return harmonic(1.0, half_life, self.updates)

    def bonuses(self) -> tuple[float, float]:
        weight = self.boost * self.updater.annealing(self.updates)
        fading = self._decay() if self.mdp.external and not self.algo.anneal else 1.0
        barrier = BARRIER_ON_REAL_ACTIONS if self.mdp.continuous else BARRIER_WEIGHT * fading
        return weight * self.algo.entropy * self._decay() ** 2, weight * barrier

    def advantages(self, trajectory: Trajectory) -> tuple[Array, Array]:
        ages = ages_in(trajectory, self._first_ages)
        if self.aged:
            self.aged.refresh(ages)
        before, rewards, after = self.critic.values(len(trajectory.rewards))
        kept = 1.0
        if self.algo.clock_steps:
            rewards = self._subtract_time_baseline(trajectory, rewards, ages[:-1])
        else:
            kept -= SHRINKAGE * self._decay() ** 2
            centre = self.ranks.moments(before)[0].mean
            after = np.where(trajectory.ended & ~trajectory.cut, 0.0, centre + kept * (after - centre))
        errors = rewards + self.algo.discount * after - before
        advantages = self.sum_errors(trajectory, errors, kept * self._gae(errors))
        self._adapt_bonuses(trajectory)
        centred, partners, shared = self._paired_regression(advantages)
        return centred - shared * partners, advantages + before

    def _gae(self, errors: Array) -> float:
        """On shared seeds it stays high as far as partners share their δ, since that noise is taken out."""
        gae, weight = self.algo.gae, self._decay() ** 2
        if self.aged:
            weight = min(max(weight, self._paired_regression(errors)[2] / WELL_PAIRED), 1.0)
        first = FIRST_GAE_OF_FEW_UPDATES if self.mdp.has_few_updates or self.aged else min(FIRST_GAE, gae)
        return gae + (first - gae) * weight

    def _subtract_time_baseline(self, trajectory: Trajectory, rewards: Array, ages: Array) -> Array:
        """Add αΦ(age + 1) − Φ(age) to each reward, where Φ is the mean return from that age on.

        That changes no advantage. It spares the network the fall of V with time, which would dwarf the rest.
        """
        last = self.by_age.shape[1]
        ages, going_on = np.minimum(ages, last), ~trajectory.ended
        parts = (np.ones_like(rewards), rewards, going_on)
        (seen,) = self.ranks.sum(np.array([np.bincount(ages.ravel(), x.ravel(), last + 1) for x in parts]))
        self.by_age[:] = (CLOCK_MEMORY_WITH_AGES if self.aged else CLOCK_MEMORY) * self.by_age + seen[
            :, :last
        ]
        mean_rewards, survival = self.by_age[1:] / np.maximum(self.by_age[0], 1e-300)
        returns = np.pad(discounted_sums(mean_rewards, self.algo.discount * survival), (0, 2))
        return np.asarray(rewards + self.algo.discount * returns[ages + 1] * going_on - returns[ages])

    def _paired_regression(self, values: Array) -> tuple[Array, Array, float]:
        """The centred values, their partners', and the multiple of those that leaves the least variance."""
        centred = values - self.ranks.moments(values)[0].mean
        partners = np.zeros_like(centred)
        partners[..., : self._paired] = centred[..., np.arange(self._paired) ^ 1]
        rows = [part.reshape(-1, self.trajectory.rewards.size) for part in (centred, partners)]
        # One long product would wake the threads of BLAS, which then spin on the cores.
        shared, total = self.ranks.sum(*(sum(map(np.vdot, part, rows[1])) for part in rows))
        return centred, partners, shared / (total or 1.0)

    def _adapt_bonuses(self, trajectory: Trajectory) -> None:
        """Raise the bonuses while the entropy is below its floor, and lower them again once it is above."""
        if self.mdp.continuous:
            return
        chosen = trajectory.has_choice[:-1]
        rows = np.flatnonzero(chosen)[:: len(chosen)]  # Counting feasible choices is slow, so take a sample.
        feasible = trajectory.masks.reshape(-1, *trajectory.masks.shape[2:])[rows].sum(-1)
        now, random = self.ranks.moments(-trajectory.log_probs[chosen], np.log(feasible).sum(-1))
        wanted = LEAST_ENTROPY * random.mean * self._decay() * self.updater.annealing(self.updates)
        shortfall = min(max(math.log((wanted + 1e-9) / (now.mean + 1e-9)), -1.0), 1.0)
        self.boost = min(max(self.boost * math.exp(BOOST_RATE * shortfall), 1.0), LARGEST_BOOST)
