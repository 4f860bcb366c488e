"""Each floor imports only those below it, and the architecture page lists them in that order."""

import ast
import re
from graphlib import TopologicalSorter

from helpers import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
FLOORS = re.findall(
    r"`(\w+)(?:/|\.py)`", " ".join(re.findall(r"(?m)^\| (`[^|]*) \|", PAGE.partition("\n## ")[0]))
)
BUILT_INS = {"envs": "abilities", "models": "policies"}
"""The highest floor that each may import."""
FRAMEWORKS = {
    "hydra": {"cli"},
    "omegaconf": {"cli"},
    "lightning": {"training"},
    "wandb": {"training"},
    "numba": {"compiler"},
    "llvmlite": {"compiler"},
    "gymnasium": {"gym"},
}
FILES = [
    file.relative_to(ROOT)
    for folder in ("pgtrain", *BUILT_INS)
    for file in sorted((ROOT / folder).rglob("*.py"))
    if file.parent.name != "pgtrain" or file.name not in ("__init__.py", "__main__.py")
]


def imports(file):
    for node in ast.walk(ast.parse((ROOT / file).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_downwards():
    for file in FILES:
        floor = BUILT_INS.get(file.parts[0]) or file.parts[1].removesuffix(".py")
        for top, *rest in imports(file):
            assert top != "pgtrain" or rest[0] in FLOORS[FLOORS.index(floor) :], (file, rest)
            assert floor in FRAMEWORKS.get(top, {floor}), (file, top)


def test_no_import_runs_in_a_circle():
    """That includes an import inside a function, or one for a type's sake."""
    modules = {".".join(file.with_suffix("").parts).removesuffix(".__init__"): file for file in FILES}

    def module_of(parts):
        return name if (name := ".".join(parts)) in modules else ".".join(parts[:-1])

    needs = {name: {*map(module_of, imports(file))} & modules.keys() for name, file in modules.items()}
    order = list(TopologicalSorter(needs).static_order())
    assert (
        order.index("pgtrain.env") < order.index("pgtrain.simulators.mdp") < order.index("pgtrain.cli.train")
    )


def test_no_private_module_or_name_of_python_or_a_framework_is_imported():
    for file in FILES:
        names = [parts for parts in imports(file) if parts[0] not in ("numba", "llvmlite")]
        assert not [parts for parts in names if any(re.match("_[a-z]", part) for part in parts)], file
        assert not re.search(r"\bsys\._[a-z]", (ROOT / file).read_text()), file


def test_the_tests_folders_mirror_the_packages():
    folders = {file.parent.name for file in (ROOT / "tests").glob("*/test_*.py")}
    assert folders <= {*FLOORS, *BUILT_INS}
