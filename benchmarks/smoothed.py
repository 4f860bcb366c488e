"""Steps a second of sf2 on the size-50 grid, against sb3-contrib's ARS, one core each."""

from benchmarks.common import side_by_side, speed
from benchmarks.peer import peer_speed
from pgtrain.simulation.threads import torch_on_one_thread

GRID = ("env=gridworld", "env.size=50", "steps=5e7", "log_points=1")


def main() -> None:
    with torch_on_one_thread():
        side_by_side(
            "default sf2 against ARS", lambda: speed(*GRID), lambda: peer_speed("ars_grid.py"), rounds=3
        )
        papers = speed("experiment=grid_sf2_signed", "log_points=1")
    print(f"the paper's signed sf2, with its ten episodes an update: {papers:,.0f}")
