"""`pgtrain export`. With no `format`, it writes each that applies and says why another does not."""

from pgtrain import checkpoint
from pgtrain.checks import InputError, one_of, whole
from pgtrain.cli.config import Config
from pgtrain.cli.saved import saved_parts, saved_policy
from pgtrain.export import onnx_graph
from pgtrain.files import write_bytes
from pgtrain.fitting import as_policy
from pgtrain.reports.tables import aligned
from pgtrain.training import folder


def _onnx(config: Config) -> tuple[bytes, str]:
    return onnx_graph.graph_of(saved_policy(checkpoint.read(config["checkpoint"]), config["policy"]))


def _csv(config: Config) -> tuple[bytes, str]:
    from pgtrain.exact.enumeration import finite_model
    from pgtrain.export.decision_table import table_of

    env, module = saved_parts(config)
    model = finite_model(env, whole("max_states", config["max_states"], at_least=1))
    contents, rows = table_of(model, as_policy(module, env.spaces))
    return contents, f"{rows:,} rows"


FORMATS = {"onnx": ("policy.onnx", _onnx), "csv": ("policy.csv", _csv)}


def run(config: Config) -> None:
    if config["checkpoint"] is None:
        raise InputError("Say what to export: checkpoint=PATH, a checkpoint or a run folder.")
    wanted = list(FORMATS) if config["format"] is None else [one_of("format", config["format"], FORMATS)]
    if config["out"] is not None:
        folder.check_unused(config["out"])
    made, missed = {}, {}
    for name, make in map(FORMATS.__getitem__, wanted):
        try:
            made[name] = make(config)
        except InputError as error:
            missed[name] = str(error)
    if not made:
        raise InputError(" ".join(dict.fromkeys(missed.values())))
    out = folder.claim(config["out"] or folder.fresh_name("export"), config)
    for name, (contents, _) in made.items():
        write_bytes(out / name, contents)
    rows = [(str(out / name), note) for name, (_, note) in made.items()]
    print(aligned([*rows, *((f"no {name}", reason) for name, reason in missed.items())]))
