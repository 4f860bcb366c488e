"""Choose the adapter for a model."""

from pgtrain.env import Array
from pgtrain.simulators.env_simulator import EnvSimulator
from pgtrain.simulators.external_simulator import ExternalSimulator
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.streams import Purpose, counters


def simulator_of(
    mdp: MDP, paths: int, seed: int, purpose: Purpose, rank: int = 0, rows: Array | None = None
) -> Simulator:
    """So many paths of the model, each at its first state."""
    adapter: type[Simulator] = ExternalSimulator if mdp.external else EnvSimulator
    if mdp.batch:
        from pgtrain.simulators.batch_simulator import BatchSimulator

        adapter = BatchSimulator
    return adapter(mdp, counters(seed, purpose, (rank + 1, paths, 2))[rank], rows)
