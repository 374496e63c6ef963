"""Write a definition in a canonical form, which does not depend on its variables' names."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_SCOPES = (*_FUNCTIONS, ast.Lambda, ast.ClassDef, *_COMPREHENSIONS)
# The nodes that bind a variable through a plain string, and the field that holds it.
_BINDING_FIELDS: dict[type, str] = {
    ast.FunctionDef: "name",
    ast.AsyncFunctionDef: "name",
    ast.ClassDef: "name",
    ast.ExceptHandler: "name",
    ast.MatchAs: "name",
    ast.MatchStar: "name",
    ast.MatchMapping: "rest",
    ast.arg: "arg",
}


class Reference(NamedTuple):
    """A dotted name, to be looked up in a module. With an empty `path` it is the module itself."""

    module: str
    path: tuple[str, ...] = ()


@dataclass
class CanonicalForm:
    """Some statements, with local variables numbered and every outside name taken out.

    Attributes:
        text: The syntax tree, with a placeholder for each of the references.
        references: The names from outside the statements, in the order of the placeholders.
        field_types: The names in the annotations of class fields. A parameter block builds its
            nested blocks from these, so they are code that runs.
        parameters: The names of all functions' parameters, in order.
        keywords: The names that calls pass as keyword arguments.
    """

    text: str = ""
    references: list[Reference] = field(default_factory=list)
    field_types: list[Reference] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    keywords: set[str] = field(default_factory=set)


def canonical_form(statements: Sequence[ast.stmt], module: str, package: str) -> CanonicalForm:
    """Return the canonical form of pruned top-level statements.

    Args:
        statements: All that make up one definition.
        module: The module that they stand in.
        package: The package that its relative imports start from.
    """
    writer = _Writer(module, package)
    writer.form.text = ascii(writer.write(list(statements)))
    return writer.form


def imported_names(node: ast.AST, package: str) -> Iterator[tuple[str, Reference]]:
    """Yield each name that an import statement binds, and what it refers to."""
    if isinstance(node, ast.Import):
        for alias in node.names:
            if alias.asname:
                yield alias.asname, Reference(alias.name)
            else:
                top = alias.name.partition(".")[0]  # `import a.b` binds only `a`
                yield top, Reference(top)
    elif isinstance(node, ast.ImportFrom):
        base = package.rsplit(".", node.level - 1)[0] if node.level else ""
        origin = ".".join(filter(None, (base, node.module)))
        for alias in node.names:
            yield alias.asname or alias.name, Reference(origin, (alias.name,))


def nodes_in_scope(nodes: Sequence[ast.AST]) -> Iterator[ast.AST]:
    """Walk the nodes, without entering the functions, classes and comprehensions among them."""
    for node in nodes:
        yield node
        if not isinstance(node, _SCOPES):
            yield from nodes_in_scope(list(ast.iter_child_nodes(node)))
        elif isinstance(node, _COMPREHENSIONS):  # `:=` binds outside its comprehension
            yield from (one.target for one in ast.walk(node) if isinstance(one, ast.NamedExpr))


def bound_name(node: ast.AST) -> str | None:
    """Return the variable that a node assigns or defines, if there is one."""
    if isinstance(node, ast.Name):
        return None if isinstance(node.ctx, ast.Load) else node.id
    return getattr(node, _BINDING_FIELDS[type(node)]) if type(node) in _BINDING_FIELDS else None


@dataclass(eq=False)
class _Scope:
    variables: set[str]
    imports: dict[str, Reference]
    is_class: bool


class _Writer:
    """Turns a syntax tree into nested lists, and fills in a `CanonicalForm` as it goes."""

    def __init__(self, module: str, package: str) -> None:
        self.form = CanonicalForm()
        self._module = module
        self._package = package
        self._scopes: list[_Scope] = []
        self._numbers: dict[tuple[_Scope, str], int] = {}

    def write(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.write(one) for one in node if not _only_declares(one)]
        if not isinstance(node, ast.AST):
            return node
        if path := _dotted_path(node):
            return self._name(path, is_read=isinstance(getattr(node, "ctx", None), ast.Load))
        if isinstance(node, ast.AnnAssign):
            return self._class_field(node)
        if isinstance(node, ast.arg):
            self.form.parameters.append(node.arg)
        if isinstance(node, ast.keyword) and node.arg:
            self.form.keywords.add(node.arg)
        if isinstance(node, _SCOPES):
            return self._scope(node)
        return [type(node).__name__, self._fields(node, node._fields)]

    def _fields(self, node: ast.AST, names: Sequence[str]) -> dict[str, Any]:
        """Empty fields are left out, as each version of Python adds some."""
        fields = {}
        for name in names:
            value = getattr(node, name, None)
            if value is None or value == []:
                continue
            is_variable = _BINDING_FIELDS.get(type(node)) == name
            fields[name] = self._variable(value) if is_variable else self.write(value)
        return fields

    def _scope(self, node: Any) -> list[Any]:
        """Python evaluates some parts of a function, class or comprehension outside of it."""
        outer: list[Any] = []
        binders: list[Any]
        if isinstance(node, _COMPREHENSIONS):
            outer = [node.generators[0].iter]
            binders = [generator.target for generator in node.generators]
            inner = [getattr(node, part, None) for part in ("elt", "key", "value")]
            for generator in node.generators:
                later_iterable = None if generator.iter is outer[0] else generator.iter
                inner.append([generator.target, later_iterable, generator.ifs])
        elif isinstance(node, ast.ClassDef):
            binders = node.body
            inner = [node.body]
        else:
            arguments = node.args
            outer = [arguments.defaults, arguments.kw_defaults]
            groups = [arguments.posonlyargs, arguments.args, arguments.kwonlyargs]
            groups += [[one] if one else [] for one in (arguments.vararg, arguments.kwarg)]
            body = node.body if isinstance(node.body, list) else [node.body]
            binders = [*(one for group in groups for one in group), *body]
            inner = [groups, body]
        header = self._fields(node, ("name", "decorator_list", "bases", "keywords"))
        written = [type(node).__name__, header, self.write(outer)]
        self._scopes.append(self._new_scope(binders, isinstance(node, ast.ClassDef)))
        written.append(self.write(inner))
        self._scopes.pop()
        return written

    def _new_scope(self, binders: Sequence[ast.AST], is_class: bool) -> _Scope:
        nodes = list(nodes_in_scope(binders))
        variables = set(filter(None, map(bound_name, nodes)))
        imports: dict[str, Reference] = {}
        for node in nodes:
            imports.update(imported_names(node, self._package))
            if isinstance(node, ast.Global | ast.Nonlocal):
                variables -= set(node.names)
        return _Scope(variables, imports, is_class)

    def _class_field(self, node: ast.AnnAssign) -> list[Any]:
        for inner in ast.walk(node.annotation):
            if path := _dotted_path(inner):
                self.form.field_types.append(Reference(self._module, path))
        return ["field", self.write(node.target), self.write(node.value)]

    def _variable(self, name: str) -> Any:
        return self._name((name,), is_read=False)

    def _name(self, path: tuple[str, ...], is_read: bool) -> Any:
        name, attributes = path[0], path[1:]
        reference = Reference(self._module, path)
        for scope in reversed(self._scopes):
            if scope.is_class:
                # A class's variables are its attributes, and its methods do not see them.
                if scope is self._scopes[-1] and name in scope.variables:
                    if is_read:  # as in `size = size`, this may still be the module's variable
                        self.form.references.append(reference)
                    return ["attribute", *path]
            elif name in scope.imports:
                imported = scope.imports[name]
                reference = Reference(imported.module, imported.path + attributes)
                break
            elif name in scope.variables:
                number = self._numbers.setdefault((scope, name), len(self._numbers))
                return ["local", number, *attributes]
        self.form.references.append(reference)
        return "reference"


def _only_declares(node: Any) -> bool:
    """These statements only say what names mean, which the references and numbers show."""
    return isinstance(node, ast.Import | ast.ImportFrom | ast.Global | ast.Nonlocal)


def _dotted_path(node: ast.AST) -> tuple[str, ...]:
    """Return ("a", "b") for `a.b`, and nothing for any other kind of expression."""
    if isinstance(node, ast.Name):
        return (node.id,)
    if isinstance(node, ast.Attribute) and (start := _dotted_path(node.value)):
        return (*start, node.attr)
    return ()
