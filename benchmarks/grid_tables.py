"""Tables 1, 2 and 8 of the paper on smoothed-functional REINFORCE, over ten seeds, beside the published ones.

It writes tables.md and tables.png into a new folder under runs/.
"""

import numpy as np

from benchmarks.common import compared
from pgtrain.reports import plots
from pgtrain.storage.folder import fresh_name

SEEDS = range(10)
VARIANTS = {
    "": "plain",
    "_constant": "constant δ",
    "_signed": "signed",
    "_clip_value": "clip value",
    "_clip_norm": "clip norm",
}
SIZES = (4, 8, 10, 20, 50)
THRESHOLDS = (200, 400, 600, 700, 800)

TABLE_1 = {"sf1": (376.29, 677.55, 424.93, 483.68, 395.38), "sf2": (562.89, 665.5, 823.68, 824.96, 830.4)}
TABLE_2 = {  # The paper's best variant of each algorithm. None: never reached.
    "sf2_clip_norm": (1000, 1000, 2000, 3000, 11000),
    "sf2_signed": (1000, 1000, 2000, 3000, 11000),
    "sf1_constant": (9000, 19000, 63000, None, None),
    "ppo": (51000, 68000, 99000, 134000, None),
}
TABLE_8 = {
    "reinforce": (13.90, 50.74, 76.90, 144.89, -18.79),
    "ppo": (12.72, 49.72, 75.38, 235.09, 682.97),
    "sf1": (13.23, 45.40, 59.80, 220.24, 376.29),
    "sf2": (13.26, 45.52, 60.39, 170.68, 562.89),
}


class Curves:
    """For each (preset, size): the logged updates, and the exact return at each, by seed."""

    def __init__(self) -> None:
        largest = [name + variant for name in TABLE_1 for variant in VARIANTS] + ["reinforce", "ppo"]
        cells = [(name, 50) for name in largest] + [(name, size) for name in TABLE_8 for size in SIZES[:-1]]
        jobs = {
            (name, size): [
                f"experiment=grid_{name}",
                f"env.size={size}",
                f"log_points={50 if size == 50 else 1}",
            ]
            for name, size in cells
        }
        self.updates, self.returns = {}, {}
        for cell, group in compared("grid_runs", jobs, SEEDS).items():
            updates, self.returns[cell] = group.curves("updates")
            self.updates[cell] = updates.astype(int)

    def final(self, name: str, size: int, published: float) -> str:
        ends = self.returns[name, size][:, -1]
        return f"{ends.mean():.1f} ± {ends.std(ddof=1):.1f} ({published:.1f})"

    def crossing(self, name: str, threshold: float, published: int | None) -> str:
        above = np.flatnonzero(self.returns[name, 50].mean(axis=0) >= threshold)
        return f"{self.updates[name, 50][above[0]] if len(above) else 'never'} ({published or 'never'})"


def table(title: str, columns: object, rows: dict[str, list[str]]) -> str:
    header = ["", *map(str, columns)]
    lines = [header, ["---"] * len(header), *([f"`{name}`", *cells] for name, cells in rows.items())]
    return f"{title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    curves = Curves()
    first = {
        name: [curves.final(name + variant, 50, value) for variant, value in zip(VARIANTS, row, strict=True)]
        for name, row in TABLE_1.items()
    }
    second = {
        name: [curves.crossing(name, *pair) for pair in zip(THRESHOLDS, row, strict=True)]
        for name, row in TABLE_2.items()
    }
    eighth = {
        name: [curves.final(name, *pair) for pair in zip(SIZES, row, strict=True)]
        for name, row in TABLE_8.items()
    }
    text = "\n\n".join(
        [
            table("Table 1. Return at size 50: mean ± deviation (published mean).", VARIANTS.values(), first),
            table(
                "Table 2. Updates until the mean return at size 50 passes each level (published).",
                THRESHOLDS,
                second,
            ),
            table(
                "Table 8. Return by size, with the plain settings: mean ± deviation (published mean).",
                SIZES,
                eighth,
            ),
        ]
    )
    figure, panels = plots.panels(2)
    for panel, (name, published) in zip(panels, TABLE_1.items(), strict=True):
        for (variant, label), value in zip(VARIANTS.items(), published, strict=True):
            updates = curves.updates[name + variant, 50]
            (line,) = panel.plot(updates, curves.returns[name + variant, 50].mean(axis=0), label=label)
            panel.plot(1.04 * updates[-1], value, "<", color=line.get_color())
        panel.set(
            title=f"{name} at size 50 (◀ published)",
            xlabel="updates",
            ylabel="mean exact return",
            ylim=(-60, 880),
        )
    panels[1].legend(frameon=False)
    folder = fresh_name("grid_tables")
    (folder / "tables.md").write_text(text + "\n", encoding="utf-8")
    plots.save(figure, folder / "tables.png")
    print(f"{text}\n\nfiles: {folder}")
