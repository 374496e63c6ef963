"""Remove from a syntax tree what computes nothing: docstrings, annotations and messages."""

import ast
from typing import Any

_LOG_FUNCTIONS = ("note", "print")  # a statement that calls one of these is removed
_LABELLED_FUNCTIONS = ("progress",)  # these stay, without their arguments


def prune(statement: ast.stmt) -> ast.stmt | None:
    """Prune a top-level statement in place. Returns None if nothing is left of it."""
    return _Pruner().visit(statement)


class _Pruner(ast.NodeTransformer):
    def __init__(self) -> None:
        self._in_class_body = False

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        if isinstance(node.value, ast.Constant) or _is_log_call(node.value):
            return None
        return self.generic_visit(node)

    def visit_Pass(self, node: ast.Pass) -> None:
        return None

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        # The exception's type decides who catches it. Its arguments are only the message.
        error = node.exc.func if isinstance(node.exc, ast.Call) else node.exc
        return ast.Raise(exc=error, cause=None)

    def visit_Assert(self, node: ast.Assert) -> ast.AST:
        node.msg = None
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) else ""
        if name in _LABELLED_FUNCTIONS or name.endswith("Error"):
            return ast.Call(func=node.func, args=[], keywords=[])
        return self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(arg=node.arg)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        # In a class body, an annotation declares a field of a dataclass or a parameter block.
        if self._in_class_body:
            return self.generic_visit(node)
        if node.value is None:
            return None
        return self.visit(ast.Assign(targets=[node.target], value=node.value))

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        self._visit_scope(node, is_class=True)
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> ast.AST:
        node.returns = None
        self._visit_scope(node, is_class=False)
        while _blank_message_parts(node):
            pass  # one part of a message may have been built from another
        return node

    visit_AsyncFunctionDef = visit_FunctionDef

    def _visit_scope(self, node: ast.AST, is_class: bool) -> None:
        outer = self._in_class_body
        self._in_class_body = is_class
        self.generic_visit(node)
        self._in_class_body = outer


def _is_log_call(node: ast.expr) -> bool:
    match node:
        # With keywords, `print` may write to a file.
        case ast.Call(func=ast.Name(name), keywords=[]) if name in _LOG_FUNCTIONS:
            return not any(isinstance(inner, ast.NamedExpr) for inner in ast.walk(node))
    return False


def _blank_message_parts(function: ast.AST) -> bool:
    """Blank the text in variables that only messages read. Returns whether there was any.

    The messages are gone by now, so nothing reads such a variable any more.
    """
    nodes = list(ast.walk(function))
    used = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
    for node in nodes:
        if isinstance(node, ast.Global):
            used.update(node.names)
        elif isinstance(node, ast.ClassDef):  # its variables are attributes, read from anywhere
            used.update(n.id for n in ast.walk(node) if isinstance(n, ast.Name))
    blanker = _TextBlanker()
    for node in nodes:
        match node:
            case ast.Assign(targets=[ast.Name(name)]) | ast.AugAssign(target=ast.Name(name)):
                if name not in used:
                    node.value = blanker.visit(node.value)
    return blanker.has_blanked


class _TextBlanker(ast.NodeTransformer):
    has_blanked = False

    def visit_JoinedStr(self, node: ast.AST) -> Any:
        self.has_blanked = True
        return ast.Constant(value=None)

    def visit_Constant(self, node: ast.Constant) -> Any:
        return self.visit_JoinedStr(node) if isinstance(node.value, str) else node
