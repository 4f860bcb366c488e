"""The checkpoint format: tensors and plain data, written atomically and loaded with `weights_only=True`.

    format_version             a newer one is refused
    policy, state_dict         what rebuilds the module, and its weights
    greedy, rule               the recommended form, and any recommended rule's name and fields
    env, fingerprint, files    the model's class and arguments, and digests of its code and data
    inputs, ranges             the columns that `decide` reads, and the range of each that training saw
    missed_limits              those on KPIs that the final figures did not meet
    config, learner, other_ranks, progress    all that resuming needs

Older and interrupted runs may lack `rule`, `fingerprint`, `files`, `inputs`, `ranges` and `missed_limits`.
"""

import io
import os
import pickle
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from torch import nn

from pgtrain.core.checks import InputError, first_line
from pgtrain.env import Env
from pgtrain.policies.policy import Policy
from pgtrain.policies.process import RewardProcess
from pgtrain.policies.wrapping import wrapped
from pgtrain.spaces import Spaces
from pgtrain.storage import catalogue, fingerprint
from pgtrain.storage.files import LAST, write_bytes
from pgtrain.storage.migration import FORMAT_VERSION, migrated
from pgtrain.storage.model_record import model_record
from pgtrain.storage.stored_rule import mention

_PREFIX = "policy."


def contents(policy: Policy, env: Env, taken: fingerprint.Fingerprint | None = None) -> dict[str, Any]:
    """What every checkpoint holds. Training adds its own state, and has `taken` the fingerprint already."""
    record = model_record(env, taken or fingerprint.fingerprint_of(env, policy))
    record["env"] |= {name: _stored(record["env"][name]) for name in catalogue.read_from_files(env)}
    return record | {"greedy": policy.greedy} | policy_contents(policy)


def model_changes(saved: dict[str, Any], env: Env, now: fingerprint.Fingerprint) -> list[str]:
    """How a model differs from a checkpoint's. Without a fingerprint, only arguments and tables can tell."""
    found = fingerprint.changes(saved["fingerprint"], now) if "fingerprint" in saved else []
    if "fingerprint" not in saved:
        for name in now["tables"].keys() & saved["env"].keys():
            before = fingerprint.table_digests(saved["env"][name])
            found += fingerprint.table_changes(before, now["tables"][name], is_older=True)
    covered = {"_target_", "encoding", *saved.get("fingerprint", {}).get("values", ())}
    covered |= {field.metadata.get("read_from") for field in catalogue.fields_of(env)}
    arguments = {key: item for key, item in catalogue.config_of(env).items() if key not in covered}
    texts = (fingerprint.texts_of(each, arguments) for each in (saved["env"], arguments))
    return [*fingerprint.value_changes(next(texts), next(texts), prefix="env."), *found]


def unrecorded(saved: dict[str, Any]) -> list[str]:
    """A remark, if the checkpoint cannot tell whether a model of the user's has been edited."""
    if "fingerprint" in saved or str(saved["env"].get("_target_")).startswith("pgtrain."):
        return []
    return ["This older run has no fingerprint of its model's code and data. They are used as they are now."]


def policy_contents(policy: Policy) -> dict[str, Any]:
    options = catalogue.config_of(policy)
    description = {"class": options.pop("_target_"), "spaces": policy.spaces.as_dict(), "options": options}
    weights = {_PREFIX + name: item.cpu().clone() for name, item in policy.state_dict().items()}
    return {"policy": catalogue.plain(description), "state_dict": weights}


def _stored(table: dict[str, Any]) -> dict[str, Any]:
    return {key: torch.as_tensor(item) if hasattr(item, "dtype") else item for key, item in table.items()}


def write(path: Path, checkpoint: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save(checkpoint, buffer)
    write_bytes(path, buffer.getbuffer())


def locate(path: str | os.PathLike[str]) -> Path:
    """A checkpoint's path, given that or its run folder."""
    found = Path(path).expanduser()
    return found / LAST if found.is_dir() else found


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    file = locate(path)
    try:
        data = io.BytesIO(file.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot read {file} ({error.strerror}): give a checkpoint or a run folder."
        ) from error
    try:
        if zipfile.ZipFile(data).testzip():  # torch.load does not look at the checksums.
            raise zipfile.BadZipFile
        data.seek(0)
        checkpoint = torch.load(data, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{file} holds more than plain data, so it was not loaded: use one from pgtrain."
        ) from error
    except Exception as error:
        raise InputError(
            f"{file} is cut short, damaged or no checkpoint: copy it again from its run."
        ) from error
    version = checkpoint.get("format_version") if isinstance(checkpoint, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format {version}, and this pgtrain reads {FORMAT_VERSION}: upgrade pgtrain."
        )
    parts = ("policy", "env", "state_dict")
    if version in range(1, FORMAT_VERSION + 1) and all(isinstance(checkpoint.get(p), dict) for p in parts):
        with suppress(LookupError, AttributeError, TypeError):
            return migrated(checkpoint, file.parent)
    raise InputError(f"{file} is not a pgtrain checkpoint: give the {LAST} of a run.")


def restore_policy(checkpoint: dict[str, Any], module: nn.Module | None = None) -> Policy:
    saved = checkpoint["policy"]
    family = catalogue.built_in(saved.get("class"), Policy)
    if module is None and family is None:
        raise InputError(
            f"The checkpoint's policy is a {saved.get('class')}, which pgtrain will not import unasked: "
            "call load_policy(path, module=YourModule(...)), or give policy._target_= and its arguments."
        )
    try:
        spaces = Spaces.from_dict(saved["spaces"])
        if module is None:
            with torch.random.fork_rng(devices=[]):  # Loading leaves the caller's random numbers alone.
                module = family(*([] if issubclass(family, RewardProcess) else [spaces]), **saved["options"])
        policy = wrapped(module, spaces)
        policy.floor = saved["options"].get("floor", 0.0)
        policy.load_state_dict(
            {key.removeprefix(_PREFIX): item for key, item in checkpoint["state_dict"].items()}
        )
    except (KeyError, TypeError, RuntimeError) as error:
        reason = " ".join(str(error).split())[:300] or first_line(error)
        raise InputError(
            f"The checkpoint does not fit its policy class ({reason}): check the class."
        ) from error
    policy.calibrated, policy.greedy = True, bool(checkpoint.get("greedy"))
    policy.recommended_rule = checkpoint.get("rule")
    return policy.eval()


def load_policy(
    path: str | os.PathLike[str], module: nn.Module | None = None, network: bool = False
) -> Policy:
    """Load a trained policy, ready for `probs` and `act`. No code of yours is imported on the file's word.

    It is always the network. If the run recommends a rule, a warning says so.

    Args:
        path: a checkpoint or a run folder.
        module: for a policy of your own class, a fresh instance to load the weights into.
        network: set aside any rule. There is then no warning, and `Agent` and `evaluate` use the network.

    Example:
        >>> import pgtrain
        >>> from pgtrain.envs.admission import Admission
        >>> from pgtrain.models.threshold import Threshold
        >>> _ = pgtrain.train(Admission(), Threshold(Admission().spaces), steps=1e4, out="link")
        >>> load_policy("link", network=True).act([0, 0, 0, 1, 0, 0], mask=[True, True])
        tensor(1)
    """
    policy = restore_policy(read(path) | ({"rule": None} if network else {}), module)
    mention(policy.recommended_rule, "What load_policy gives", "If you want the network, pass network=True.")
    return policy
