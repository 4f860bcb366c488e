"""A shop in SimPy: one server, and a fee for each customer who is let in, whose every moment inside costs.

Naor (1969) gives the optimum: admit while fewer than 4 are inside, for 5.7678 per unit time.
"""

from dataclasses import dataclass

import simpy

import pgtrain


@dataclass
class Shop(pgtrain.Simulation):
    arrival_rate: float = 0.9
    service_rate: float = 1.0
    fee: float = 10.0
    waiting_cost: float = 1.0

    choices, action_names, state_names = 2, ("refuse", "admit"), ("inside",)

    def run(self, agent, rng, until=None):
        clock = simpy.Environment()
        server = simpy.Resource(clock)
        self.inside, self.charged_until = 0, 0.0

        def charge():
            agent.earn(-self.waiting_cost * self.inside * (clock.now - self.charged_until))
            self.charged_until = clock.now

        def customer():
            with server.request() as turn:
                yield turn
                yield clock.timeout(rng.exponential(1 / self.service_rate))
            charge()
            self.inside -= 1

        def door():
            while True:
                yield clock.timeout(rng.exponential(1 / self.arrival_rate))
                charge()
                if agent.decide([self.inside], time=clock.now):
                    agent.earn(self.fee)
                    self.inside += 1
                    clock.process(customer())

        clock.process(door())
        clock.run(until)
