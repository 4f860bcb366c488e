"""What any release stored loads, scores and resumes."""

import json
import shutil
from pathlib import Path

import pytest
import record
from helpers import rows_of, summary_of

from pgtrain.storage import checkpoint

RELEASES = sorted((record.HERE / "runs").iterdir())
RUNS = [file.parent for release in RELEASES for file in sorted(release.glob("*/last.ckpt"))]


@pytest.mark.parametrize("stored", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_stored_run_loads_scores_and_resumes(stored, cli, no_plots):
    run = shutil.copytree(stored, Path("run"))
    then, named = summary_of(run), record.classes_named(run)
    figures = json.loads((stored.parent / "figures.json").read_text())[stored.name]
    for key, outputs in record.figures_of(run).items():
        assert outputs == pytest.approx(figures[key], rel=1e-4, abs=1e-6), key

    cli("evaluate", "checkpoint=run", *named, "evaluation.steps=2e4", "out=scored")
    now, noise = summary_of("scored"), 2 * (then.get("ci95") or 0) + 2 * (summary_of("scored")["ci95"] or 0)
    assert now["objective"] == pytest.approx(then.get("objective", then["optimum"]), rel=1e-4, abs=noise)

    if (run / "metrics.csv").exists():
        more = f"steps={2 * then['steps']}" if then["steps"] else "algo.max_updates=8"
        cli(
            "train",
            "resume=run",
            *([] if "race" in then and not then["steps"] else [more]),
            *named,
            "evaluation.steps=1000",
        )
        assert checkpoint.read(run)["format_version"] == checkpoint.FORMAT_VERSION
        assert rows_of(run)[: len(rows_of(stored))] == rows_of(stored)
        assert summary_of(run)["steps"] >= 2 * then["steps"]
        if "race" not in then:
            assert record.outputs(run / "last.ckpt") != pytest.approx(figures["outputs"], rel=1e-4, abs=1e-6)


def test_stored_runs_are_compared_with_new_ones(cli, no_plots):
    same = ["env=gridworld", "env.size=4", "steps=1e4", "algo=sf2"]
    cli("train", *same, "seed=1", "logger=csv", "out=new")
    cli("compare", record.HERE / "runs" / "546c628", "new", "out=table")
    assert sorted(group["runs"] for group in summary_of("table")["groups"]) == [1] * 13 + [2]
