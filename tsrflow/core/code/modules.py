"""One source file, read as a table of its top-level definitions and imports."""

import ast
import hashlib
from collections import defaultdict
from pathlib import Path
from typing import Any

from tsrflow.core.code.canonical import (
    CanonicalForm,
    Reference,
    bound_name,
    canonical_form,
    imported_names,
    nodes_in_scope,
)
from tsrflow.core.code.pruning import prune
from tsrflow.core.errors import InputError

_DATA_SUFFIXES = (".css", ".csv", ".jinja", ".js")
_NEVER_TRUE_ON_IMPORT = ("TYPE_CHECKING", "typing.TYPE_CHECKING", "__name__ == '__main__'")
SIDE_EFFECTS = "<side effects>"  # the name under which statements that define nothing are kept


class SourceModule:
    """A module's source, which is parsed and never run.

    Attributes:
        name: The module's dotted name.
        path: Its file.
        definitions: For each top-level name, the statements that define or alter it.
        imports: For each imported name, what it refers to.
        star_imports: The modules from which it imports `*`.
        version: Its `CODE_VERSION`, if it is plumbing.
        data_digest: The digest of the templates and tables that lie beside it.
    """

    def __init__(self, name: str, path: Path) -> None:
        self.name = name
        self.path = path
        self.definitions: dict[str, list[ast.stmt]] = defaultdict(list)
        self.imports: dict[str, Reference] = {}
        self.star_imports: list[str] = []
        self._package = name if path.stem == "__init__" else name.rpartition(".")[0]
        self._forms: dict[str, CanonicalForm] = {}
        for statement in _parse(path):
            self._add(statement)
        self.version: int | None = self._literal("CODE_VERSION")
        self.data_digest = _digest_data_files(path)

    def form(self, name: str) -> CanonicalForm:
        """Return the canonical form of one definition."""
        if name not in self._forms:
            statements = list(filter(None, map(prune, self.definitions[name])))
            self._forms[name] = canonical_form(statements, self.name, self._package)
        return self._forms[name]

    def public_names(self) -> list[str]:
        """Return what stands for the whole module: its definitions, and what it re-exports."""
        return [*self.definitions, *(self._literal("__all__") or ())]

    def is_class(self, name: str) -> bool:
        return isinstance(self.definitions[name][0], ast.ClassDef)

    def _add(self, statement: ast.stmt) -> None:
        match statement:
            case ast.If(test=test) if ast.unparse(test) in _NEVER_TRUE_ON_IMPORT:
                for inner in statement.orelse:
                    self._add(inner)
                return
            case ast.Expr(value=ast.Constant()):  # a docstring
                return
        nodes = list(nodes_in_scope([statement]))
        for node in nodes:
            for name, reference in imported_names(node, self._package):
                if name == "*":
                    self.star_imports.append(reference.module)
                else:
                    self.imports[name] = reference
        if isinstance(statement, ast.Import | ast.ImportFrom):
            return
        names = [*filter(None, map(bound_name, nodes)), *self._altered_names(statement)]
        for name in dict.fromkeys(names or [SIDE_EFFECTS]):
            self.definitions[name].append(statement)

    def _altered_names(self, statement: ast.stmt) -> list[str]:
        """Return the earlier definitions that a statement may change, as `f.defvjp(...)` does."""
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            roots = list(statement.decorator_list)  # as in `@f.register`
        else:
            roots = []
            for node in nodes_in_scope([statement]):
                if isinstance(node, ast.Expr):
                    roots.append(node.value)
                elif isinstance(node, ast.Assign):
                    roots += node.targets
                elif isinstance(node, ast.AugAssign):
                    roots.append(node.target)
        owners = map(_owner, roots)
        return [name for name in owners if name in self.definitions]

    def _literal(self, name: str) -> Any:
        match self.definitions.get(name):
            case [ast.Assign(value=ast.Constant() | ast.List() | ast.Tuple() as value)]:
                return ast.literal_eval(value)
        return None


def _owner(node: ast.expr) -> str | None:
    """Return `a` for `a.b(...)`, `a.b` or `a[b]`."""
    is_member = False
    while isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
        is_member = not isinstance(node, ast.Call)
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if is_member and isinstance(node, ast.Name) else None


def _parse(path: Path) -> list[ast.stmt]:
    try:
        return ast.parse(path.read_bytes()).body
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno or 1}: {error.msg}. Fix it.") from None


def _digest_data_files(path: Path) -> str:
    """Templates, styles and tables lie beside the module that reads them, under its name."""
    files = [one for one in path.parent.glob(f"{path.stem}.*") if one.suffix in _DATA_SUFFIXES]
    # Read as text, so that the line ends of a checkout change nothing.
    texts = [file.read_text(encoding="utf-8") for file in sorted(files)]
    return hashlib.sha256("".join(texts).encode()).hexdigest() if texts else ""
