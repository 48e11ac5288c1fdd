"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import convstudy

LAYERS = ["model", "sampling", "solver", "theory", "study", "report", "cli"]
PACKAGE = Path(convstudy.__file__).parent


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_those_above_it(layer):
    later = set(LAYERS[LAYERS.index(layer) + 1 :])
    for file in (PACKAGE / layer).rglob("*.py"):
        # A result's display methods draw it.
        forbidden = later - {"report"} if file == PACKAGE / "study" / "result.py" else later
        for name in imported(file):
            assert not (name[0] == "convstudy" and forbidden & set(name[1:2])), (file, name)
            assert layer == "cli" or name[0] not in ("hydra", "omegaconf"), (file, name)


def test_every_public_name_loads():
    assert all(callable(getattr(convstudy, name)) for name in convstudy.__all__)
