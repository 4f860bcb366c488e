"""Three queues in Ciw, and a dispatcher who sends each arrival to one. The cost is the number of jobs inside.

The optimum is 1.6067 jobs on average, as `pgtrain solve` finds for problems/routing.py with arrival=2.5.
"""

import math
from dataclasses import dataclass

import ciw

import pgtrain


class Router(ciw.routing.NodeRouting):
    """Ciw asks a node's router where each job goes next."""

    def __init__(self, choose):
        self.choose = choose

    def next_node(self, job):
        return self.simulation.nodes[self.choose(self.simulation)]


@dataclass
class Dispatch(pgtrain.Simulation):
    arrival_rate: float = 2.5
    service_rates: tuple = (3.0, 1.5, 0.5)

    choices, state_names = 3, ("fast", "middling", "slow")

    def run(self, agent, rng, until=math.inf):
        self.inside, self.charged_until = 0, 0.0

        def count(now, change):
            agent.earn(-self.inside * (now - self.charged_until))
            self.inside, self.charged_until = self.inside + change, now

        def dispatch(simulation):
            count(simulation.current_time, +1)
            queues = [node.number_of_individuals for node in simulation.nodes[2:5]]
            return 2 + agent.decide(queues, time=simulation.current_time)

        def leave(simulation):
            count(simulation.current_time, -1)
            return -1

        network = ciw.create_network(  # Node 1 is the dispatcher, who takes no time.
            arrival_distributions=[ciw.dists.Exponential(self.arrival_rate), None, None, None],
            service_distributions=[
                ciw.dists.Deterministic(0.0),
                *map(ciw.dists.Exponential, self.service_rates),
            ],
            number_of_servers=[1, 1, 1, 1],
            routing=ciw.routing.NetworkRouting([Router(dispatch), *(Router(leave) for _ in range(3))]),
        )
        ciw.Simulation(network).simulate_until_max_time(until)
