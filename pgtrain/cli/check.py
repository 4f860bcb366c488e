"""`pgtrain check`. It writes no files, and fails if it finds a mistake."""

from pgtrain.cli.build import build_env
from pgtrain.cli.config import Config
from pgtrain.core.checks import InputError, number, whole
from pgtrain.core.waiting import watched
from pgtrain.evaluation import naming
from pgtrain.evaluation.limits import MAX_STATES, SECONDS_AFTER_TRAINING
from pgtrain.exact.enumeration import Enumeration
from pgtrain.exact.model import OutOfReach
from pgtrain.inspection.inspector import Inspector
from pgtrain.inspection.long_run import long_run
from pgtrain.inspection.search import advice_on_entities, search
from pgtrain.reports.terminal import aligned
from pgtrain.rollout.rules import baselines_of
from pgtrain.simulators.mdp import MDP, describe

COMPILING_SECONDS, PYTHON_SECONDS = 120, 2.0


def _exact_model(mdp: MDP) -> str:
    try:
        model = Enumeration(mdp, mdp.by_cost(MAX_STATES, 5000)).finite(
            mdp.by_cost(SECONDS_AFTER_TRAINING, PYTHON_SECONDS)
        )
    except OutOfReach as reason:
        return f"none, so training gives simulated figures and no optimum. {reason}"
    return f"{model.size:,} states" + (", cut off" if model.is_cut_off else "")


def run(config: Config) -> None:
    steps, seconds = (
        whole("steps", config["steps"], at_least=1),
        number("seconds", config["seconds"], above=0),
    )
    mdp, seed = describe(build_env(config["env"]), 2 * seconds), whole("seed", config["seed"])
    inspector, longest = Inspector(mdp, seed), 2 * seconds + COMPILING_SECONDS
    if mistake := watched("stepping in Python", lambda: search(inspector, steps, seconds), 2 * seconds):
        raise InputError(str(mistake))
    watched("compiling", lambda: mdp.compiles, longest)
    mdp, findings = watched(
        "playing at random",
        lambda: mdp.faithfully(lambda used: (used, long_run(used, seed, seconds))),
        longest,
    )
    if findings.mistake:
        raise InputError(findings.mistake)
    rows = [*naming.assumptions(mdp), ("runs as", mdp.runs_as)]
    for obstacle in (mdp.obstacles or ()) if mdp.can_branch and not mdp.batch else ():
        rows += [("obstacle", f"{obstacle.place}:  {obstacle.source}"), ("", f"  {obstacle.advice}")]
    if baselines := watched("trying its baselines", lambda: baselines_of(mdp), longest):
        rows.append(("baselines", ", ".join(baselines)))
    if mdp.kpis:
        rows.append(("KPIs", ", ".join(mdp.kpis.names)))
    rows += [("limit", str(limit)) for limit in mdp.kpis.limits]
    if mdp.batch:
        rows.append(
            ("gradients", f"none, as {why}" if (why := mdp.why_no_gradient) else "reach every action")
        )
    if mdp.scenarios:
        rows.append(
            (
                "scenarios",
                ", ".join(f"{len(at):,} {split} rows" for split, at in mdp.scenarios.splits.items()),
            )
        )
    if advice := advice_on_entities(mdp):
        rows.append(("advice", advice))
    if findings.runaway:
        rows.append(("random play", f"is unstable: {findings.runaway}. Training allows for that."))
    rows.append(("exact model", watched("listing its states", lambda: _exact_model(mdp), longest)))
    print(aligned([*rows, ("mistakes", f"none found in {len(inspector.history):,} checked steps")]))
