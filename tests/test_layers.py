"""Each floor imports only those below it."""

import ast

import pytest
from helpers import ROOT

FLOORS = [
    "cli",
    "training",
    "tuning",
    "export",
    "gym",
    "reports",
    "estimators",
    "planning",
    "exact",
    "simulation",
    "networks",
]
FRAMEWORKS = {
    "hydra": {"cli"},
    "omegaconf": {"cli"},
    "lightning": {"training"},
    "wandb": {"training"},
    "numba": {"simulation"},
}
FILES = [
    file.relative_to(ROOT)
    for folder in ("pgtrain", "models", "envs")
    for file in sorted((ROOT / folder).rglob("*.py"))
    if file.parent.name != "pgtrain" or file.name not in ("__init__.py", "__main__.py")
]


def imports(file):
    for node in ast.walk(ast.parse((ROOT / file).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("file", FILES, ids=str)
def test_imports_point_downwards(file):
    floor = file.parts[1] if file.parts[1] in FLOORS else None
    forbidden = {"models", "envs", *(FLOORS[: FLOORS.index(floor)] if floor else FLOORS)}
    forbidden -= {"networks"} if file.parts[0] == "models" else set()
    for top, *rest in imports(file):
        assert not (top == "pgtrain" and rest and rest[0] in forbidden), rest
        assert floor in FRAMEWORKS.get(top, {floor}), top
