"""Staffing, in SimPy behind Gymnasium: pgtrain train env=gym env.id=call_centre:CallCentre-v0

Calls come in a daily wave, and callers who wait may hang up. The policy sets each hour's staff, and a change
has a cost. It sees the calls, the staff and the hour, and the episode terminates after two days.
"""

import gymnasium as gym
import numpy as np
import simpy
from scipy.linalg import expm

HOURS, MOST_STAFF, LINES, SERVICE, IMPATIENCE = 48, 8, 25, 1.5, 0.3
WAGE, CHANGE, WAITING, LOST_CALL = 6.0, 3.0, 2.0, 10.0


def arrival_rate(hour):
    return 5 - 3.5 * np.cos(2 * np.pi * hour / 24)


class CallCentre(gym.Env):
    def __init__(self):
        self.observation_space = gym.spaces.Box(0, HOURS, (3,))
        self.action_space = gym.spaces.Discrete(MOST_STAFF + 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.clock, self.calls, self.staff = simpy.Environment(), 0, 0
        return np.float32([0, 0, 0]), {}

    def switchboard(self, rate, end):
        """Every duration is exponential, so it draws only the time and the kind of the next event."""
        while True:
            waiting = max(self.calls - self.staff, 0)
            answering, hanging_up = SERVICE * (self.calls - waiting), IMPATIENCE * waiting
            total = rate + answering + hanging_up
            pause, left = self.np_random.exponential(1 / total), end - self.clock.now
            self.cost += WAITING * waiting * min(pause, left)
            if pause >= left:
                return
            yield self.clock.timeout(pause)
            draw = self.np_random.uniform(0, total)
            self.cost += LOST_CALL * (self.calls == LINES if draw < rate else draw < rate + hanging_up)
            self.calls = min(self.calls + 1, LINES) if draw < rate else self.calls - 1

    def step(self, action):
        hour = self.clock.now
        self.cost, self.staff = WAGE * action + CHANGE * abs(action - self.staff), int(action)
        self.clock.process(self.switchboard(arrival_rate(hour), hour + 1))
        self.clock.run(hour + 1)
        return np.float32([self.calls, self.staff, hour + 1]), -self.cost, hour + 1 == HOURS, False, {}


gym.register("CallCentre-v0", entry_point=CallCentre)


def _hour(rate, staff):
    """By the calls at its start: the chances of each number at its end, and then its expected cost."""
    calls = np.arange(LINES + 1)
    waiting = (calls - staff).clip(0)
    flows = np.diag(np.full(LINES, rate), 1)
    flows += np.diag((SERVICE * (calls - waiting) + IMPATIENCE * waiting)[1:], -1)
    costs = (WAITING + LOST_CALL * IMPATIENCE) * waiting + LOST_CALL * rate * (calls == LINES) + WAGE * staff
    return expm(np.pad(np.c_[flows - np.diag(flows.sum(axis=1)), costs], ((0, 1), (0, 0))))[:-1]


def expected_return(act=None):
    """By backward induction: of `act`, from observations to actions, or else of the best policy."""
    (calls, staff), levels = np.indices((LINES + 1, MOST_STAFF + 1)).reshape(2, -1), np.arange(MOST_STAFF + 1)
    values = np.zeros((LINES + 1, MOST_STAFF + 1))
    for hour in reversed(range(HOURS)):
        ahead = np.array([_hour(arrival_rate(hour), level) @ [*values[:, level], -1] for level in levels])
        by_level = ahead.T[calls] - CHANGE * abs(levels - staff[:, None])
        chosen = act(np.c_[calls, staff, np.full(len(calls), hour)]) if act else by_level.argmax(axis=1)
        values = by_level[np.arange(len(calls)), chosen].reshape(values.shape)
    return values[0, 0]
