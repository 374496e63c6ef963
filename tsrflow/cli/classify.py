"""`tsrflow classify`."""

import json

from tsrflow.cli.output import Failures, say
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.inference.inputs.arguments import Input, find_inputs
from tsrflow.inference.recognizer import Recognizer


def print_classes(paths: list[str], recognizer: Recognizer, as_json: bool) -> None:
    inputs = find_inputs(paths, IMAGE_SUFFIXES)

    def classify(one: Input) -> None:
        found = recognizer.classify(str(one.place))
        if as_json:
            print(json.dumps({"image": str(one.place), **found.to_dict()}), flush=True)
        else:
            say(one.place, found.name, f"{found.score:.3f}")

    failures = Failures()
    failures.for_each(inputs, classify)
    failures.exit_if_any()
