"""`pgtrain decide`."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.cli.config import Config
from pgtrain.cli.saved import foreign_imports, read_for_use, saved_parts, saved_policy
from pgtrain.core.checks import InputError, whole
from pgtrain.core.waiting import announced
from pgtrain.decisions import report
from pgtrain.decisions.acting import Decider
from pgtrain.decisions.inputs import Inputs, inputs_of, inputs_without_a_model
from pgtrain.decisions.ranges import measured_record
from pgtrain.decisions.states import States, read_states
from pgtrain.evaluation.rule_policy import RulePolicy
from pgtrain.policies.process import RewardProcess
from pgtrain.reports.terminal import aligned
from pgtrain.storage import folder
from pgtrain.storage.files import DECISIONS
from pgtrain.storage.stored_rule import without_its_model
from pgtrain.tables.columns import some
from pgtrain.tables.tabular import Tabular

log = logging.getLogger(__name__)


def _decider(config: Config, saved: dict[str, Any]) -> Decider:
    """The model is built if it is needed or named, or if it is built in and has a rule or ranges to give."""
    random = np.random.default_rng(whole("seed", config["seed"]))
    policy, mdp, record = saved_policy(saved, config["policy"]), None, saved
    if isinstance(policy, RewardProcess):
        raise InputError("The checkpoint holds a Markov reward process, which has no actions: give a policy.")
    rule, foreign = policy.recommended_rule, foreign_imports({"env": saved["env"]})
    if foreign and not config["env"]:
        typed = foreign_imports({"env": saved.get("config", saved)["env"]}) or foreign
        keys = " ".join(f"{key}={value}" for key, value in typed.items())
        without_its_model(rule, f"add {keys}", "add network=true")
        rule = None
    if policy.memory_size and not rule:
        raise InputError(
            "The policy has a memory, so today's states are not enough: use pgtrain.Agent, or train one "
            "that has none, as with policy=mlp or policy=shared."
        )
    inputs = Inputs(**saved["inputs"]) if "inputs" in saved else inputs_without_a_model(policy.spaces)
    can_measure = "ranges" not in saved and not foreign
    if inputs.needs_model or config["env"] or can_measure or rule:
        mdp, policy = saved_parts(config, saved)
        if "ranges" not in saved:
            steps = saved.get("learner", {}).get("steps", 0)
            record = measured_record(mdp, policy, steps)
        inputs, policy = inputs_of(mdp), RulePolicy(mdp, rule) if rule else policy
    ranges = {
        name: seen
        for name, seen in record.get("ranges", {}).items()
        if (item := inputs.parts.get(name)) and list(np.shape(seen["low"])) == item["shape"][item["each"] :]
    }
    return Decider(policy, inputs, ranges, mdp, random)


def _read(config: Config, decider: Decider) -> States:
    env, policy = decider.mdp and decider.mdp.env, decider.policy
    keys = {key: str(config[key]) for key in ("group", "encoding", "sheet") if config[key] is not None}
    parts = decider.inputs.to_read(policy.spaces, policy.periods)
    names = env.state_names if isinstance(env, Tabular) else ()
    return read_states(Path(str(config["states"])).expanduser(), parts, names, **keys)


def _count_of(states: States) -> str:
    count, systems = len(states.numbers), sum(map(len, states.systems))
    if not states.by_entity:
        return f"{count:,}, each a state"
    return f"{count:,}, each an entity of {'one system' if systems == 1 else f'one of {systems:,} systems'}"


def _marked(count: int, columns: Counter[str]) -> str:
    if not count:
        return "none, as no value lies far outside what training saw"
    named = f" by {some(f'{title} ({rows:,})' for title, rows in columns.most_common())}" if columns else ""
    return f"{count:,}{named}: these lie outside what training saw, so check their actions"


def run(config: Config) -> None:
    if config["checkpoint"] is None or config["states"] is None:
        raise InputError("Say what decides, and on what: checkpoint=RUN states=today.csv.")
    decider = _decider(config, saved := read_for_use(config))
    if missed := saved.get("missed_limits"):
        log.warning("warning: the run did not meet its limit %s, so nor will these actions.", some(missed))
    policy, inputs = decider.policy, decider.inputs
    with announced("deciding"):
        states = _read(config, decider)
        filled_in = decider.fill_in_arrays(states)
        actions = decider.actions(states)
        undecided = report.undecided_rows(actions)
        # A solved policy is right wherever it has an action.
        marks, columns = report.marks_of(states, inputs, decider.ranges, undecided | (not policy.is_certain))
        marks[undecided] += f"; {report.UNDECIDED}"
        decided = [*report.action_columns(policy.spaces, inputs.action_names, actions)]
        file = folder.claim_for("decide", config) / DECISIONS
        report.write_decisions(file, states, decided, marks)

    rows = [("rows", _count_of(states))]
    if states.ids:
        rows.append(("kept", some(title or "a column with no title" for title, _ in states.ids)))
    if filled_in:
        rows.append(("assumed", f"{some(filled_in)} as in the model, so the rows must be in its order"))
    form = "the likeliest" if policy.greedy else f"sampled, with seed={config['seed']}"
    if isinstance(policy, RulePolicy):
        form = f"by the rule {policy.name}, which the run recommends" + f"; {form}" * (not policy.greedy)
    rows.append(("actions", f"{some(title for title, _ in decided)}  ({form})"))
    if undecided.any():
        rows.append(("undecided", f"{undecided.sum():,}, whose states the policy does not know"))
    if decider.ranges or policy.is_certain:
        rows.append(("marked", _marked(int((marks != "").sum()), columns)))
    else:
        log.warning(
            "warning: the run has no record of what training saw, so no row can be marked. "
            "Name its model with env._target_= to measure that now."
        )
    print(aligned([*rows, ("file", str(file))]))
