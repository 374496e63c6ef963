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

_MAX_OPCODES = 5_000_000
_VALUES = re.compile(r"(SHORT_)?(BIN)?(UNICODE|BYTES|STRING|INT|FLOAT|LONG)[1248]?|BYTEARRAY8")
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_NAMES = re.compile(
    r"numpy (ndarray|dtype)"
    r"|numpy\._?core\.(?:multiarray (_reconstruct|scalar)|numeric (_frombuffer))"
    r"|_codecs (encode)|collections (OrderedDict)|(?:builtins|__builtin__) (bytes)"
)
_NUMBERS = re.compile(r"[biuf][1248]")


@dataclass
class _Name:
    name: str


@dataclass
class _Unbuilt:
    """An array or a dtype, which pickle makes in two steps. `value` is what it has become."""

    value: Any


def load_plain(content: bytes) -> Any:
    """Raises ValueError for anything else. Pass what the result holds through `unwrapped`."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[int, Any] = {}

    def pop(count: int | None = None) -> list[Any]:
        start = marks.pop() if count is None else len(stack) - count
        if start < 0:
            raise IndexError
        taken, stack[start:] = stack[start:], []
        return taken

    try:
        for count, (opcode, argument, _) in enumerate(pickletools.genops(content)):
            code = opcode.name
            if count > _MAX_OPCODES:
                raise ValueError(f"it has more than {_MAX_OPCODES:,} parts")
            if _VALUES.fullmatch(code) or code in _CONSTANTS:
                stack.append(_CONSTANTS.get(code, argument))
            elif code == "MARK":
                marks.append(len(stack))
            elif code.endswith(("PUT", "MEMOIZE")):
                memo[len(memo) if argument is None else argument] = stack[-1]
            elif code.endswith("GET"):
                stack.append(memo[argument])  # type: ignore[index]
            elif code.startswith("TUPLE"):
                stack.append(tuple(pop(int(code[5:]) if code[5:] else None)))
            elif code in ("EMPTY_LIST", "LIST"):
                stack.append(pop(None if code == "LIST" else 0))
            elif code in ("EMPTY_DICT", "DICT"):
                stack.append(_pairs(pop(None if code == "DICT" else 0)))
            elif code in ("APPEND", "APPENDS"):
                items = pop(1 if code == "APPEND" else None)
                list.extend(stack[-1], items)
            elif code in ("SETITEM", "SETITEMS"):
                items = pop(2 if code == "SETITEM" else None)
                dict.update(stack[-1], _pairs(items))
            elif code in ("GLOBAL", "STACK_GLOBAL"):
                stack.append(_name(str(argument) if argument else " ".join(pop(2))))
            elif code == "REDUCE":
                stack.append(_call(*pop(2)))
            elif code == "BUILD":
                state = stack.pop()
                _build(stack[-1], state)
            elif code not in ("PROTO", "FRAME", "STOP"):
                raise ValueError(f"it uses {code}, which plain data does not need")
        return stack[-1]
    except (IndexError, KeyError, TypeError, AttributeError, OverflowError):
        raise ValueError("it is damaged") from None
    finally:
        _latin1.cache_clear()


def unwrapped(value: Any) -> Any:
    return value.value if isinstance(value, _Unbuilt) else value


def _pairs(items: list[Any]) -> dict[Any, Any]:
    if not all(isinstance(key, str | bytes | int) for key in items[::2]):
        raise ValueError("it has a key that is neither text nor a number")
    return dict(zip(items[::2], items[1::2], strict=True))


def _name(name: str) -> _Name:
    if not (found := _NAMES.fullmatch(name)):
        raise ValueError(
            f"it holds {name[:80].replace(' ', '.')!r}, which is no array or plain container"
        )
    return _Name(next(filter(None, found.groups())))


def _call(function: _Name, arguments: tuple) -> Any:
    match function.name, arguments:
        case "_reconstruct", _:
            return _Unbuilt(None)
        case "dtype", (str(kind), *_):
            if kind not in ("O4", "O8") and not _NUMBERS.fullmatch(kind):
                raise ValueError("it holds an array of something else than numbers")
            return _Unbuilt(np.dtype(kind[0] if kind[0] == "O" else kind))
        case "scalar", (kind, data):
            return _array(data, kind, (), "C").item()
        case "_frombuffer", (data, kind, shape, str(order)):
            return _array(data, kind, shape, order)
        case "encode", (str(text), "latin1"):
            return text  # `_array` encodes it
        case "bytes", ():
            return b""
        case "OrderedDict", ():
            return {}
    raise ValueError("it builds something that is no array or plain container")


def _build(target: _Unbuilt, state: tuple) -> None:
    if not isinstance(target, _Unbuilt):
        raise TypeError
    if isinstance(target.value, np.dtype):
        target.value = target.value.newbyteorder(">" if state[1] == ">" else "<")
        return
    _, shape, kind, is_fortran, data = state
    # An array of objects, as for images of several sizes, stays the list that holds them.
    is_list = unwrapped(kind).kind == "O" and isinstance(data, list)
    target.value = data if is_list else _array(data, kind, shape, "F" if is_fortran else "C")


def _array(data: Any, kind: Any, shape: Any, order: Any) -> np.ndarray:
    if not isinstance(dtype := unwrapped(kind), np.dtype) or dtype.hasobject:
        raise TypeError
    if not isinstance(shape, tuple) or not all(isinstance(side, int) for side in shape):
        raise TypeError
    raw = _latin1(data) if isinstance(data, str) else data
    return np.frombuffer(raw, dtype).reshape(shape, order=order)


@functools.cache
def _latin1(text: str) -> bytes:
    """Cached, or a small file could have one string copied without end."""
    return text.encode("latin1")
