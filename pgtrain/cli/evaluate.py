"""`pgtrain evaluate`."""

from pgtrain import catalogue, checkpoint
from pgtrain.checks import InputError, call
from pgtrain.cli.build import build_policy, saved_env
from pgtrain.cli.config import Config
from pgtrain.files import write_json
from pgtrain.policy import as_policy
from pgtrain.reports.evaluation import Evaluator
from pgtrain.reports.tables import aligned, summary_rows
from pgtrain.training import folder


def run(config: Config) -> None:
    if config["checkpoint"] is None:
        raise InputError("Say what to evaluate: checkpoint=PATH, a checkpoint or a run folder.")
    saved = checkpoint.read(config["checkpoint"])
    env = saved_env(saved["env"], config["env"])
    named = config["policy"].get("_target_")
    module = build_policy(config["policy"], env) if named and named not in catalogue.policies() else None
    policy = as_policy(checkpoint.restore_policy(saved, module), env.spaces)
    evaluator = call("evaluation", Evaluator, config["evaluation"], env, config["seed"])
    out = folder.claim(config["out"] or folder.fresh_name("evaluate"), config)
    summary = evaluator.report(policy)
    write_json(out / "summary.json", summary)
    print(aligned([*summary_rows(summary), ("files", str(out))]))
