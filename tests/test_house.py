"""The rules of privacy in docs/architecture.md."""

import ast
import importlib
import re
from pathlib import Path

import jaxev

PACKAGE = Path(jaxev.__file__).parent
FILES = {path.relative_to(PACKAGE): path.read_text() for path in PACKAGE.glob("*/**/*.py")}


def test_a_folder_imports_only_what_another_shares():
    crossings = set()
    for path, text in FILES.items():
        assert path.stem == "__init__" or not path.stem.startswith("_")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxev."):
                assert not any(alias.name.startswith("_") for alias in node.names), path
                for alias in node.names:
                    _, folder, module, *_ = [*node.module.split("."), alias.name]
                    if folder != path.parts[0] and any(
                        (PACKAGE / folder / (module + end)).exists() for end in ("", ".py")
                    ):
                        crossings.add((folder, module))
    shared = {
        (folder, module)
        for folder in {path.parts[0] for path in FILES}
        for module in getattr(importlib.import_module(f"jaxev.{folder}"), "_SHARED", ())
    }
    assert crossings == shared


def test_only_the_engine_looks_inside_a_result():
    for path, text in FILES.items():
        if path.parts[0] not in ("estimators", "inference"):
            assert not re.search(r"\._(model|method|estimate|placed|sample)\b", text), path


def test_the_engine_knows_no_family():
    engine = [path for path in FILES if path.stem in ("walk", "stride", "tether", "tangent", "resampling", "criterion")]
    for path in [*engine, *(path for path in FILES if path.parts[0] == "numerics")]:
        assert not re.search(r"has_rate|jaxev\.distributions|\.form\b", FILES[path]), path
