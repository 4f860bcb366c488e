"""`pgtrain export`. With no `format`, it writes each that applies and says why another does not."""

from typing import Any

from pgtrain.cli.config import Config
from pgtrain.cli.saved import saved_parts, saved_policy
from pgtrain.core.checks import InputError, one_of, whole
from pgtrain.evaluation import naming
from pgtrain.export import onnx_graph
from pgtrain.reports.terminal import aligned
from pgtrain.storage import checkpoint, folder
from pgtrain.storage.files import write_keeping
from pgtrain.storage.stored_rule import mention


def _onnx(config: Config, saved: dict[str, Any]) -> tuple[bytes, str]:
    return onnx_graph.graph_of(saved_policy(saved, config["policy"]))


def _csv(config: Config, saved: dict[str, Any]) -> tuple[bytes, str]:
    from pgtrain.exact.enumeration import finite_model
    from pgtrain.export.decision_table import table_of

    mdp, policy = saved_parts(config, saved)
    model = finite_model(mdp, whole("max_states", config["max_states"], at_least=1))
    contents, rows = table_of(model, policy)
    cut = ", for the states inside the cut" if model.is_cut_off else ""
    return contents, f"{rows:,} rows{cut}; objective: {naming.objective(mdp)}; start: {naming.start(mdp)}"


FORMATS = {"onnx": ("policy.onnx", _onnx), "csv": ("policy.csv", _csv)}


def run(config: Config) -> None:
    if config["checkpoint"] is None:
        raise InputError("Say what to export: checkpoint=PATH, a checkpoint or a run folder.")
    wanted = list(FORMATS) if config["format"] is None else [one_of("format", config["format"], FORMATS)]
    made, missed, saved = {}, {}, checkpoint.read(config["checkpoint"])
    for name, make in map(FORMATS.__getitem__, wanted):
        try:
            made[name] = make(config, saved)
        except InputError as error:
            missed[name] = str(error)
    if not made:
        raise InputError(" ".join(dict.fromkeys(missed.values())))
    out, rows = folder.share_for_export(config), []
    for name, (contents, note) in made.items():
        rows.append((str(out / name), note))
        if earlier := write_keeping(out / name, contents):
            rows.append((str(earlier), f"the {name} that was there"))
    print(aligned([*rows, *((f"no {name}", reason) for name, reason in missed.items())]))
    mention(saved.get("rule"), "An export cannot hold a rule's code, so what was written")
