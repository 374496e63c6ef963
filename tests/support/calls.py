"""Record which of tsrflow's functions a stage calls, by rewriting a project's copy of the code.

A tracing hook would do the same, but it slows down every library too.
"""

import ast
import os
import shutil
import sys
from pathlib import Path

_recorded = set()


def record_calls(root):
    """From now on, each process appends `module:definition` lines to the file in CALLS_FILE."""
    shutil.copy(__file__, root / "recorded_calls.py")
    for path in (root / "tsrflow").rglob("*.py"):
        module = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        tree = ast.parse(path.read_text())
        for definition in tree.body:
            members = definition.body if isinstance(definition, ast.ClassDef) else [definition]
            for function in (one for one in members if isinstance(one, ast.FunctionDef)):
                call = f"__import__('recorded_calls').record('{module}:{definition.name}')"
                function.body.insert(0, ast.parse(call).body[0])
        path.write_text(ast.unparse(tree))


def record(name):
    line = os.environ["CALLS_FILE"], name
    if line not in _recorded and not _is_importing():
        _recorded.add(line)
        with Path(line[0]).open("a") as file:
            file.write(f"{name}\n")


def _is_importing():
    """Importing a module computes its constants, whether or not the stage uses them."""
    frame = sys._getframe()
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None
