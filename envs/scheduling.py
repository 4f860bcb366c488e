"""Standard scheduling heuristics. A server idles only when no job is left for it."""

import numpy as np

from pgtrain.env import Array, Rule, scratch

from .traffic import Traffic

UNBEATABLE = 1e30


class Scheduler(Rule):
    """Servers choose in order. Each takes the class of highest worth that still has a job for it.

    Worth is offset + slopes · jobs, by server and choice. Ties go to the later class.
    """

    def __init__(
        self, served: Array, speed: Array, offsets: Array, slopes: Array, servers: Array | int = 1
    ) -> None:
        """`servers` are the jobs that each station takes before the next one chooses."""
        self.servers = np.zeros(len(served)) + servers
        self.served, self.can_serve = served, speed > 0
        self.offsets = offsets.astype(float)
        terms = (slopes != 0).sum(axis=2).max()  # In a large network nearly all slopes are zero.
        self.others = np.argsort(slopes == 0, axis=2, kind="stable")[..., :terms].copy()
        self.slopes = np.take_along_axis(slopes, self.others, axis=2)
        self.taken = scratch(served.max() + 1)

    def logits(self, observation: Array, out: Array) -> None:
        for kind in range(len(self.taken)):
            self.taken[kind] = 0.0
        for server in range(len(out)):
            best, most = out.shape[1] - 1, -np.inf
            for choice in range(out.shape[1]):
                kind, worth = self.served[server, choice], self.offsets[server, choice]
                for term in range(self.slopes.shape[2]):
                    worth += (
                        self.slopes[server, choice, term] * observation[self.others[server, choice, term]]
                    )
                out[server, choice] = worth if self.can_serve[server, choice] else -UNBEATABLE
                if self.can_serve[server, choice] & (observation[kind] > self.taken[kind]) & (worth >= most):
                    best, most = choice, worth
            out[server, best] = (
                UNBEATABLE  # The other worths count where all its jobs are in service already.
            )
            self.taken[self.served[server, best]] += self.can_serve[server, best] * self.servers[server]


def heuristics(traffic: Traffic, served: Array, speed: Array, takes_turns: bool = True) -> dict[str, Rule]:
    """Max-weight takes the class whose service lowers Σ cost · jobs² fastest."""
    servers = traffic.servers * takes_turns
    static = np.zeros((*served.shape, 0))
    pressure = (np.eye(len(traffic.routing)) - traffic.routing) * traffic.holding_cost
    return {
        "c_mu": Scheduler(served, speed, traffic.holding_cost[served] * speed, static, servers),
        "last_buffer_first": Scheduler(served, speed, served, static, servers),
        "max_weight": Scheduler(served, speed, 0 * speed, speed[..., None] * pressure[served], servers),
    }
