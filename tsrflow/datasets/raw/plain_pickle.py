"""Read a pickle of NumPy arrays and plain containers, and refuse any other.

The opcodes are interpreted here, and `pickle` never runs: no name in the file is imported or
called, and an array is only ever a view of bytes that the file holds.
"""

import functools
import pickletools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

_MAX_OPCODES = 5_000_000  # bounds the time and memory that interpreting takes
_VALUE_OPCODE = re.compile(
    r"(SHORT_)?(BIN)?(UNICODE|BYTES|STRING|INT|FLOAT|LONG)[1248]?|BYTEARRAY8"
)
_CONSTANT_OPCODES = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_ALLOWED_GLOBALS = re.compile(  # "module name", with the name in a group
    r"numpy (ndarray|dtype)"
    r"|numpy\._?core\.(?:multiarray (_reconstruct|scalar)|numeric (_frombuffer))"
    r"|_codecs (encode)|collections (OrderedDict)|(?:builtins|__builtin__) (bytes)"
)
_NUMERIC_DTYPE = re.compile(r"[biuf][1248]")


@dataclass
class _Global:
    """One of the allowed functions and classes, by name only."""

    name: str


@dataclass
class _Placeholder:
    """An array or a dtype, which pickle makes in two steps. `value` is what it has become."""

    value: Any


def load_plain(content: bytes) -> Any:
    """Return what a pickle holds. Pass each value within the result through `unwrapped`.

    Raises:
        ValueError: If the pickle is damaged, or holds anything but arrays and plain containers.
    """
    machine = _Machine()
    try:
        for count, (opcode, argument, _) in enumerate(pickletools.genops(content)):
            if count > _MAX_OPCODES:
                raise ValueError(f"it has more than {_MAX_OPCODES:,} parts")
            machine.execute(opcode.name, argument)
        return machine.stack[-1]
    except (IndexError, KeyError, TypeError, AttributeError, OverflowError):
        raise ValueError("it is damaged") from None
    finally:
        _latin1.cache_clear()


def unwrapped(value: Any) -> Any:
    """Return the array that a value from `load_plain` stands for, or else the value itself."""
    return value.value if isinstance(value, _Placeholder) else value


class _Machine:
    """Pickle's stack machine, with only the opcodes that plain data needs."""

    def __init__(self) -> None:
        self.stack: list[Any] = []
        self._marks: list[int] = []
        self._memo: dict[int, Any] = {}

    def execute(self, opcode: str, argument: Any) -> None:
        stack = self.stack
        if _VALUE_OPCODE.fullmatch(opcode):
            stack.append(argument)
            return
        match opcode:
            case _ if opcode in _CONSTANT_OPCODES:
                stack.append(_CONSTANT_OPCODES[opcode])
            case "MARK":
                self._marks.append(len(stack))
            case "PUT" | "BINPUT" | "LONG_BINPUT":
                self._memo[argument] = stack[-1]
            case "MEMOIZE":
                self._memo[len(self._memo)] = stack[-1]
            case "GET" | "BINGET" | "LONG_BINGET":
                stack.append(self._memo[argument])
            case "TUPLE":
                stack.append(tuple(self._pop_to_mark()))
            case "TUPLE1" | "TUPLE2" | "TUPLE3":
                stack.append(tuple(self._pop(int(opcode[-1]))))
            case "EMPTY_LIST":
                stack.append([])
            case "LIST":
                stack.append(self._pop_to_mark())
            case "EMPTY_DICT":
                stack.append({})
            case "DICT":
                stack.append(_as_dict(self._pop_to_mark()))
            case "APPEND" | "APPENDS":
                items = self._pop(1) if opcode == "APPEND" else self._pop_to_mark()
                list.extend(stack[-1], items)  # raises a TypeError for any other target
            case "SETITEM" | "SETITEMS":
                items = self._pop(2) if opcode == "SETITEM" else self._pop_to_mark()
                dict.update(stack[-1], _as_dict(items))
            case "GLOBAL":
                stack.append(_allowed_global(argument))
            case "STACK_GLOBAL":
                stack.append(_allowed_global(" ".join(self._pop(2))))
            case "REDUCE":
                stack.append(_call(*self._pop(2)))
            case "BUILD":
                state = stack.pop()
                _build(stack[-1], state)
            case "PROTO" | "FRAME" | "STOP":
                pass
            case _:
                raise ValueError(f"it uses {opcode}, which plain data does not need")

    def _pop(self, count: int) -> list[Any]:
        if count > len(self.stack):
            raise IndexError
        return self._pop_from(len(self.stack) - count)

    def _pop_to_mark(self) -> list[Any]:
        return self._pop_from(self._marks.pop())

    def _pop_from(self, start: int) -> list[Any]:
        items = self.stack[start:]
        del self.stack[start:]
        return items


def _as_dict(keys_and_values: list[Any]) -> dict[Any, Any]:
    keys = keys_and_values[::2]
    if not all(isinstance(key, str | bytes | int) for key in keys):
        raise ValueError("it has a key that is neither text nor a number")
    return dict(zip(keys, keys_and_values[1::2], strict=True))


def _allowed_global(name: str) -> _Global:
    found = _ALLOWED_GLOBALS.fullmatch(name)
    if not found:
        raise ValueError(
            f"it holds {name[:80].replace(' ', '.')!r}, which is not an array or a plain container"
        )
    return _Global(next(filter(None, found.groups())))


def _call(function: _Global, arguments: tuple) -> Any:
    """Imitate a call of one of the allowed globals."""
    match function.name, arguments:
        case "_reconstruct", _:
            return _Placeholder(None)
        case "dtype", ("O4" | "O8", *_):
            return _Placeholder(np.dtype(object))
        case "dtype", (str(dtype), *_):
            if not _NUMERIC_DTYPE.fullmatch(dtype):
                raise ValueError("it holds an array of something other than numbers")
            return _Placeholder(np.dtype(dtype))
        case "scalar", (dtype, data):
            return _array(data, dtype, shape=(), order="C").item()
        case "_frombuffer", (data, dtype, shape, str(order)):
            return _array(data, dtype, shape, order)
        case "encode", (str(text), "latin1"):
            return text  # `_array` encodes it
        case "bytes", ():
            return b""
        case "OrderedDict", ():
            return {}
    raise ValueError("it builds something that is not an array or a plain container")


def _build(target: _Placeholder, state: tuple) -> None:
    """Imitate `__setstate__` of a dtype or an array."""
    if not isinstance(target, _Placeholder):
        raise TypeError
    if isinstance(target.value, np.dtype):
        target.value = target.value.newbyteorder(">" if state[1] == ">" else "<")
        return
    _, shape, dtype, is_fortran, data = state
    if unwrapped(dtype).kind == "O" and isinstance(data, list):
        target.value = data  # an array of objects, as for images of several sizes, stays a list
    else:
        target.value = _array(data, dtype, shape, order="F" if is_fortran else "C")


def _array(data: Any, dtype: Any, shape: Any, order: Any) -> np.ndarray:
    dtype = unwrapped(dtype)
    if not isinstance(dtype, np.dtype) or dtype.hasobject:
        raise TypeError
    if not isinstance(shape, tuple) or not all(isinstance(length, int) for length in shape):
        raise TypeError
    raw = _latin1(data) if isinstance(data, str) else data
    return np.frombuffer(raw, dtype).reshape(shape, order=order)


@functools.cache
def _latin1(text: str) -> bytes:
    """Cached, or a small file could have one string copied without end."""
    return text.encode("latin1")
