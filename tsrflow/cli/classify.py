"""`tsrflow classify`."""

import json

from tsrflow.cli.output import process_each, say
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.inference.inputs.arguments import Input, find_inputs
from tsrflow.inference.recognizer import Recognizer


def print_classes(paths: list[str], recognizer: Recognizer, as_json: bool) -> None:
    """Print one line per crop. If a file cannot be read, exit with status 2 after the others."""

    def classify(source: Input) -> None:
        result = recognizer.classify(str(source.place))
        if as_json:
            print(json.dumps({"image": str(source.place), **result.to_dict()}), flush=True)
        else:
            say(source.place, result.name, f"{result.score:.3f}")

    process_each(find_inputs(paths, IMAGE_SUFFIXES), classify).exit_if_failed()
