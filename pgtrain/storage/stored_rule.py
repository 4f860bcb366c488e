"""What a checkpoint keeps of the rule that its run recommends, and what is said where that cannot act."""

import logging
from typing import Any

from pgtrain.core.checks import InputError

log = logging.getLogger(__name__)
StoredRule = dict[str, Any]


def stored_rule(summary: dict[str, Any]) -> StoredRule | None:
    """Its name and its tuned fields. Its code stays in the model."""
    if (name := summary["recommended_rule"]) is None:
        return None
    return {"name": name, "fields": summary["baselines_parameters"][name]} | {
        key: summary[key] for key in ("recommended_objective", "network_objective", "network_is_behind")
    }


def in_words(rule: StoredRule) -> str:
    verdict = "is worse" if rule["network_is_behind"] else "is no worse"
    return (
        f"The run recommends the rule {rule['name']!r} (objective {rule['recommended_objective']:.6g}), "
        f"and its network {verdict} ({rule['network_objective']:.6g})."
    )


def mention(rule: StoredRule | None, what: str, remedy: str = "") -> None:
    """Say that `what` is the network, although the run recommends a rule."""
    if rule:
        how = "To act by the rule, give the model to pgtrain.Agent(RUN, env=...) or to pgtrain decide."
        log.warning("warning: %s", f"{in_words(rule)} {what} is the network. {how} {remedy}".strip())


def without_its_model(rule: StoredRule | None, for_the_rule: str, for_the_network: str) -> None:
    """The network may act in the rule's place only if it does as well."""
    if not rule:
        return
    needs = f"The rule's code is in the model: {for_the_rule}."
    if rule["network_is_behind"]:
        raise InputError(f"{in_words(rule)} {needs} To act by the network, {for_the_network}.")
    log.warning("warning: %s The network acts in its place. %s", in_words(rule), needs)
