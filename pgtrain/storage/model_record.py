"""What every checkpoint holds of its model. Tables are left as NumPy arrays."""

from pathlib import Path
from typing import Any

from pgtrain.env import Env
from pgtrain.storage import catalogue
from pgtrain.storage.fingerprint import Fingerprint
from pgtrain.storage.migration import FORMAT_VERSION


def model_record(env: Env, fingerprint: Fingerprint) -> dict[str, Any]:
    keys = (field.metadata.get("read_from") for field in catalogue.fields_of(env))
    paths = {key: getattr(env, key) for key in keys if key and getattr(env, key)}
    tables = {name: getattr(env, name) for name in catalogue.read_from_files(env)}
    return {
        "format_version": FORMAT_VERSION,
        "env": catalogue.config_of(env) | tables,
        "fingerprint": fingerprint,
        "files": {key: str(Path(path).expanduser().absolute()) for key, path in paths.items()},
    }
