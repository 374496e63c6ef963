"""Check that a `Net` has the form that tsrflow trains, and explain what is wrong if not."""

import inspect
from collections.abc import Mapping
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.base import Block, validate
from tsrflow.models.user_code import user_errors
from tsrflow.training.runtime import make_rngs

CODE_VERSION = 1

# Unusual sizes, so that a wrong output shape is not right by chance.
_TRIAL_BATCH = 5
_TRIAL_CLASSES = 7
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def check_net(
    module: ModuleType,
    architecture: str,
    options: Mapping[str, Any],
    where: str,
    input_shape: tuple[int, int, int] | None,
) -> None:
    """Check a module's `Net` and its options. With `input_shape`, also build and trace it."""
    net_class = net_class_of(module, architecture)
    settled = settle_options(module, architecture, options, where)
    if input_shape is None:
        return
    with building(architecture, input_shape, where):
        net = net_class(input_shape, _TRIAL_CLASSES, rngs=make_rngs(0), **settled)
    check_logits(net, architecture, input_shape, _TRIAL_CLASSES)


def net_class_of(module: ModuleType, architecture: str) -> Any:
    """Return the module's `Net`, which must be a subclass of `nnx.Module`."""
    net_class = getattr(module, "Net", None)
    if net_class is None:
        raise InputError(
            f"{architecture} defines no class named Net. Write `class Net(nnx.Module)`, "
            "or add the line `Net = YourClass`."
        )
    if not (isinstance(net_class, type) and issubclass(net_class, nnx.Module)):
        raise InputError(
            f"{architecture}: Net is not a subclass of flax.nnx.Module. "
            "Write it as `class Net(nnx.Module)`."
        )
    return net_class


def settle_options(
    module: ModuleType, architecture: str, options: Mapping[str, Any], where: str
) -> dict[str, Any]:
    """Return the keyword arguments for `Net`, after checking them against its signature.

    If the module has an `Options` block, that validates the values and adds their defaults.
    """
    schema = getattr(module, "Options", None)
    if isinstance(schema, type) and issubclass(schema, Block):
        options = validate(schema, options, f"{where}.options").model_dump()

    signature = inspect.signature(module.Net.__init__)
    try:
        taken = signature.bind_partial("self", "input_shape", "num_classes", rngs=None).arguments
    except TypeError:
        raise InputError(
            f"{architecture}: the signature of Net is __init__{signature}, which tsrflow cannot "
            "call. Write `def __init__(self, input_shape, num_classes, *, rngs)`, and add your "
            "options after rngs."
        ) from None
    parameters = signature.parameters.values()
    known = {p.name: p for p in parameters if p.kind in _NAMED and p.name not in taken}
    takes_any_option = any(p.kind is p.VAR_KEYWORD for p in parameters)
    for option in options:
        if option in taken or not (option in known or takes_any_option):
            raise InputError(
                f"params.yaml: unknown key '{where}.options.{option}', as Net in {architecture} "
                f"has no such option. {suggest(option, known) if known else 'Remove the key.'}"
            )
    for option, parameter in known.items():
        if option not in options and parameter.default is parameter.empty:
            raise InputError(
                f"params.yaml: the key '{where}.options.{option}' is missing, and Net in "
                f"{architecture} has no default for it. Add the key, or give it a default."
            )
    return dict(options)


def building(
    architecture: str, input_shape: tuple[int, int, int], where: str
) -> AbstractContextManager:
    """Return a context in which an error of `Net.__init__` becomes an `InputError`."""
    return user_errors(
        f"{architecture}: Net cannot be built for images of shape {input_shape}",
        f"Fix the code, or '{where}.options' in params.yaml.",
    )


def check_logits(
    net: nnx.Module, architecture: str, input_shape: tuple[int, int, int], num_classes: int
) -> None:
    """Trace a copy of `net` in both modes, and check that it returns a row of logits per image."""
    graph, state = nnx.split(net)
    images = jax.ShapeDtypeStruct((_TRIAL_BATCH, *input_shape), jnp.float32)

    def in_both_modes(x: jax.Array) -> list[Any]:
        copy: Any = nnx.merge(graph, state, copy=True)
        copy.train()
        in_training = copy(x)
        copy.eval()
        return [in_training, copy(x)]

    with user_errors(f"{architecture}: Net fails on a batch of shape {images.shape}"):
        outputs = jax.eval_shape(in_both_modes, images)
    for output in outputs:
        shape = getattr(output, "shape", None)
        if shape != (_TRIAL_BATCH, num_classes):
            raise InputError(
                f"{architecture}: for {_TRIAL_BATCH} images and {num_classes} classes, Net returns "
                f"{f'a {type(output).__name__}' if shape is None else f'the shape {shape}'}. It "
                "must return one array of logits with the shape (images, num_classes)."
            )
