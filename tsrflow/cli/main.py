"""The entry point of the `tsrflow` command."""

import io
import sys

from tsrflow.core.errors import InputError, exit_with_message
from tsrflow.core.process.hardware import limit_library_threads

# What to install for a missing library, where that is less than all the training libraries.
_PROVIDED_BY = {
    "fastapi": "tsrflow[serve]",
    "fastapi_offline": "tsrflow[serve]",
    "uvicorn": "tsrflow[serve]",
    "onnx": "onnx",
}


def main() -> None:
    """Run the command in `sys.argv`. An expected error is printed without a traceback."""
    limit_library_threads()
    with exit_with_message():
        try:
            _dispatch(sys.argv[1:])
        except ModuleNotFoundError as error:
            if error.name is None or error.name.startswith("tsrflow"):
                raise
            raise InputError(
                f"This command needs the library {error.name}, which is not part of the small "
                f"install. Install {_PROVIDED_BY.get(error.name, 'tsrflow[train]')}."
            ) from None


def _dispatch(arguments: list[str]) -> None:
    match arguments:
        # DVC starts about a hundred stages, and building Typer's parser takes as long as a short
        # stage does. So a plain call of a stage bypasses the parser.
        case ["stage", address] if not address.startswith("-"):
            from tsrflow.cli.launch import launch_stage

            launch_stage(address)
        case _:
            from tsrflow.cli.commands import app

            if isinstance(sys.stdout, io.TextIOWrapper):
                # A code page such as Windows' cp1252 lacks most letters, and printing would raise.
                sys.stdout.reconfigure(errors="backslashreplace")
            app()
