"""Admission and routing, in SimPy behind Gymnasium: pgtrain train env=gym env.id=clinic:Clinic-v0

Each patient joins the queue of one of three doctors, or is sent elsewhere at a cost. The episode terminates
at closing time, after a random number of steps, and the policy does not see the clock.
"""

import gymnasium as gym
import numpy as np
import simpy

HOURS, ARRIVALS, RATES, SEATS = 40.0, 4.0, (2.5, 1.2, 0.5), 12
WAITING, REFERRAL = 1.0, 5.0


class Clinic(gym.Env):
    def __init__(self):
        self.observation_space = gym.spaces.Box(0, SEATS, (len(RATES),))
        self.action_space = gym.spaces.Discrete(len(RATES) + 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.clock, self.inside, self.charged_until = simpy.Environment(), [0] * len(RATES), 0.0
        self.doctors = [simpy.Resource(self.clock) for _ in RATES]
        return np.float32(self.inside), {}

    def charge(self):
        self.cost += WAITING * sum(self.inside) * (self.clock.now - self.charged_until)
        self.charged_until = self.clock.now

    def patient(self, doctor):
        with self.doctors[doctor].request() as turn:
            yield turn
            yield self.clock.timeout(self.np_random.exponential(1 / RATES[doctor]))
        self.charge()
        self.inside[doctor] -= 1

    def step(self, action):
        self.cost = 0.0
        if action == len(RATES) or self.inside[action] == SEATS:
            self.cost += REFERRAL
        else:
            self.inside[action] += 1
            self.clock.process(self.patient(action))
        arrival = self.clock.now + self.np_random.exponential(1 / ARRIVALS)
        self.clock.run(arrival if arrival < HOURS else None)  # Those inside at closing time are still seen.
        self.charge()
        return np.float32(self.inside), -self.cost, arrival >= HOURS, False, {}


gym.register("Clinic-v0", entry_point=Clinic)


def expected_return(act=None, tick=0.02):
    """By backward induction over short ticks: of `act`, or else of the best policy that sees the clock."""
    shape = (SEATS + 1,) * len(RATES)
    inside, doctors = np.indices(shape).reshape(len(RATES), -1).T, np.eye(len(RATES), dtype=int)
    joined, left = (
        np.ravel_multi_index((inside + change[:, None]).T, shape, mode="clip").T
        for change in (np.vstack([doctors, 0 * doctors[0]]), -doctors)
    )
    states, waiting = np.arange(len(inside)), WAITING * inside.sum(axis=1)
    referrals, chosen = REFERRAL * (joined == states), act and act(inside)

    def on_arrival(values):
        by_action = values[joined] - referrals
        return by_action[chosen, states] if act else by_action.max(axis=0)

    values = -WAITING * (inside * (inside + 1) / 2 / RATES).sum(axis=1)
    for _ in range(round(HOURS / tick)):
        values += tick * (
            ARRIVALS * (on_arrival(values) - values) + RATES @ (values[left] - values) - waiting
        )
    return on_arrival(values)[0]
