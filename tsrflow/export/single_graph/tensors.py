"""Write an ONNX graph in the style of NumPy.

Within `build_graph`, each operation on a `Tensor` adds a node instead of computing a value.
jax2onnx cannot do this job, because the number of boxes and the size of a crop depend on the image.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

Shape = Sequence[int | str] | None  # a string names a length that varies

_END = np.iinfo(np.int64).max  # of a slice that has no end
# The operators whose result has another type than their first input.
_RESULT_TYPES = {
    **dict.fromkeys(["Equal", "Greater", "GreaterOrEqual", "Less", "LessOrEqual"], np.bool_),
    **dict.fromkeys(["ArgMax", "NonMaxSuppression", "NonZero", "Shape"], np.int64),
}


@dataclass
class _Scope:
    """The graph that is being written: the main one, a loop's body or a branch."""

    numbers: Iterator[int]  # for names; all scopes of one model share it
    nodes: list[onnx.NodeProto] = field(default_factory=list)
    constants: dict[str, onnx.TensorProto] = field(default_factory=dict)


_SCOPE: ContextVar[_Scope] = ContextVar("scope")


def _binary(operator: str, is_reflected: bool = False) -> Callable[["Tensor", Any], "Tensor"]:
    def apply(self: "Tensor", other: Any) -> "Tensor":
        operands = [self, constant(other, self.dtype)]
        return op(operator, *(reversed(operands) if is_reflected else operands))

    return apply


@dataclass(frozen=True, eq=False)
class Tensor:
    """A value in the graph. A number or an array that it is combined with takes its type.

    Unlike NumPy, ONNX converts no types by itself, and `/` of integers rounds towards zero.
    """

    name: str
    dtype: np.dtype

    __array_ufunc__ = None  # so that `array * tensor` comes here too

    __add__ = __radd__ = _binary("Add")
    __mul__ = __rmul__ = _binary("Mul")
    __sub__ = _binary("Sub")
    __rsub__ = _binary("Sub", is_reflected=True)
    __truediv__ = _binary("Div")
    __rtruediv__ = _binary("Div", is_reflected=True)
    __mod__ = _binary("Mod")
    __matmul__ = _binary("MatMul")
    __lt__ = _binary("Less")
    __le__ = _binary("LessOrEqual")
    __gt__ = _binary("Greater")
    __ge__ = _binary("GreaterOrEqual")
    __and__ = _binary("And")
    __or__ = _binary("Or")
    equals = _binary("Equal")
    at_least = _binary("Max")
    at_most = _binary("Min")

    def __invert__(self) -> "Tensor":
        return op("Not", self)

    def __bool__(self) -> bool:
        raise TypeError("A tensor has no value until the graph runs. Use `branch` or `where`.")

    def __getitem__(self, index: Any) -> "Tensor":
        """Index with None, slices, integers, and masks or integer tensors, one axis at a time.

        Only the last of the indices may be a mask or have axes of its own.
        """
        result = self
        axis = 0
        for item in index if isinstance(index, tuple) else (index,):
            if item is None:
                result = op("Unsqueeze", result, [axis])
            elif isinstance(item, slice):
                result = result._slice(item, axis)
            elif isinstance(item, Tensor) and item.dtype == np.bool_:
                result = op("Gather", result, nonzero(item), axis=axis)
            else:
                result = op("Gather", result, item, axis=axis)
                continue  # a single index removes its axis
            axis += 1
        return result

    def _slice(self, span: slice, axis: int) -> "Tensor":
        if span.start is None and span.stop is None:
            return self
        start = vector(0 if span.start is None else span.start)
        stop = vector(_END if span.stop is None else span.stop)
        return op("Slice", self, start, stop, [axis])

    def length(self, axis: int = 0) -> "Tensor":
        return op("Shape", self)[axis]

    def astype(self, dtype: Any) -> "Tensor":
        if self.dtype == dtype:
            return self
        return op("Cast", self, dtype=dtype, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def float(self) -> "Tensor":
        return self.astype(np.float32)

    def long(self) -> "Tensor":
        return self.astype(np.int64)

    def reshape(self, *shape: "int | Tensor") -> "Tensor":
        return op("Reshape", self, vector(*shape))

    def transpose(self, *axes: int) -> "Tensor":
        return op("Transpose", self, perm=axes)

    def clip(self, low: Any, high: Any) -> "Tensor":
        return self.at_least(low).at_most(high)

    def sum(self, axis: int) -> "Tensor":
        return op("ReduceSum", self, [axis], keepdims=0)

    def max(self, axis: int) -> "Tensor":
        return op("ReduceMax", self, [axis], keepdims=0)


def _new_tensor(hint: str, dtype: Any) -> Tensor:
    return Tensor(f"{hint}_{next(_SCOPE.get().numbers)}", np.dtype(dtype))


def constant(value: Any, dtype: Any = None) -> Tensor:
    """Store a number or an array in the graph, with floats in 32 bits. A tensor stays as it is."""
    if isinstance(value, Tensor):
        return value
    array = np.asarray(value, dtype)
    if array.dtype == np.float64:
        array = array.astype(np.float32)
    tensor = _new_tensor("constant", array.dtype)
    _SCOPE.get().constants[tensor.name] = numpy_helper.from_array(array, tensor.name)
    return tensor


def op(operator: str, *inputs: Any, dtype: Any = None, **attributes: Any) -> Tensor:
    """Add an ONNX operator that has one output. None stands for an input that is left out."""
    tensors = [None if value is None else constant(value) for value in inputs]
    first = next(tensor for tensor in tensors if tensor is not None)
    result = _new_tensor(operator, dtype or _RESULT_TYPES.get(operator, first.dtype))
    _add_node(operator, tensors, [result], **attributes)
    return result


def _add_node(
    operator: str, inputs: Sequence[Tensor | None], outputs: Sequence[Tensor], **attributes: Any
) -> None:
    input_names = ["" if tensor is None else tensor.name for tensor in inputs]
    output_names = [tensor.name for tensor in outputs]
    _SCOPE.get().nodes.append(helper.make_node(operator, input_names, output_names, **attributes))


def vector(*values: int | Tensor) -> Tensor:
    """Join integers and integer scalars into a tensor (N,)."""
    if not any(isinstance(value, Tensor) for value in values):
        return constant(values, np.int64)
    return concat([constant(value)[None] for value in values])


def concat(parts: Sequence[Tensor], axis: int = 0) -> Tensor:
    return op("Concat", *parts, axis=axis)


def arange(stop: Tensor) -> Tensor:
    return op("Range", 0, stop, 1)


def nonzero(mask: Tensor) -> Tensor:
    """Return the positions (K,) at which a mask (N,) is true."""
    return op("NonZero", mask)[0]


def where(condition: Tensor, if_true: Tensor, if_false: Tensor) -> Tensor:
    return op("Where", condition, if_true, if_false, dtype=if_true.dtype)


def best_first(scores: Tensor, limit: int) -> Tensor:
    """Return the positions of the `limit` highest scores (N,). Of equal ones, the earlier wins."""
    outputs = [_new_tensor("TopK", scores.dtype), _new_tensor("TopK", np.int64)]
    _add_node("TopK", [scores, vector(scores.length().at_most(limit))], outputs)
    return outputs[1]


def loop(count: Tensor, body: Callable[..., Sequence[Tensor]], *start: Any) -> list[Tensor]:
    """Compute `state = body(index, *state)` for each index below `count`, which may be 0.

    Returns:
        The last state. Its tensors keep their types from step to step, but may change their shapes.
    """
    initial = [constant(value) for value in start]
    index = _new_tensor("index", np.int64)
    goes_on = _new_tensor("goes_on", np.bool_)
    state = [_new_tensor("state", tensor.dtype) for tensor in initial]
    inputs = [_describe(index, []), _describe(goes_on, []), *map(_describe, state)]
    graph, _ = _subgraph(lambda: [goes_on, *body(index, *state)], inputs)
    results = [_new_tensor("Loop", tensor.dtype) for tensor in initial]
    _add_node("Loop", [count, constant(True), *initial], results, body=graph)
    return results


def branch(
    condition: Tensor, if_true: Callable[[], Tensor], if_false: Callable[[], Tensor]
) -> Tensor:
    """Compute only one of two tensors, depending on a boolean scalar."""
    then_branch, (result,) = _subgraph(lambda: [if_true()], [])
    else_branch, _ = _subgraph(lambda: [if_false()], [])
    return op("If", condition, dtype=result.dtype, then_branch=then_branch, else_branch=else_branch)


def inline(network: onnx.ModelProto, batch: Tensor) -> list[Tensor]:
    """Add a copy of a network that has one input, and return its outputs for `batch`."""
    scope = _SCOPE.get()
    prefix = f"network_{next(scope.numbers)}/"
    graph = onnx.compose.add_prefix_graph(network.graph, prefix)
    scope.nodes.append(helper.make_node("Identity", [batch.name], [graph.input[0].name]))
    scope.nodes.extend(graph.node)
    scope.constants |= {weight.name: weight for weight in graph.initializer}
    return [Tensor(output.name, np.dtype(np.float32)) for output in graph.output]


def _describe(tensor: Tensor, shape: Shape = None) -> onnx.ValueInfoProto:
    element_type = helper.np_dtype_to_tensor_dtype(tensor.dtype)
    return helper.make_tensor_value_info(tensor.name, element_type, shape)


def _subgraph(
    write: Callable[[], Sequence[Tensor]], inputs: Sequence[onnx.ValueInfoProto]
) -> tuple[onnx.GraphProto, list[Tensor]]:
    scope = _Scope(_SCOPE.get().numbers)
    token = _SCOPE.set(scope)
    try:
        # A subgraph may not give out a tensor of the graph around it, or one of its own inputs.
        outputs = [op("Identity", tensor) for tensor in write()]
    finally:
        _SCOPE.reset(token)
    name = f"subgraph_{next(scope.numbers)}"
    described = list(map(_describe, outputs))
    constants = list(scope.constants.values())
    return helper.make_graph(scope.nodes, name, inputs, described, constants), outputs


def build_graph(
    write: Callable[[Tensor], Sequence[Tensor]],
    source: Tensor,
    source_shape: Shape,
    output_shapes: Mapping[str, Shape],
) -> onnx.GraphProto:
    """Return the graph that a function writes.

    Args:
        write: Maps the input to the outputs.
        source: The input's name and type.
        source_shape: The input's shape.
        output_shapes: The name and the shape of each output, in order.
    """
    scope = _Scope(itertools.count())
    outputs = []
    token = _SCOPE.set(scope)
    try:
        for result, (name, shape) in zip(write(source), output_shapes.items(), strict=True):
            named = Tensor(name, result.dtype)
            _add_node("Identity", [result], [named])
            outputs.append(_describe(named, shape))
    finally:
        _SCOPE.reset(token)
    inputs = [_describe(source, source_shape)]
    return helper.make_graph(scope.nodes, "system", inputs, outputs, list(scope.constants.values()))
