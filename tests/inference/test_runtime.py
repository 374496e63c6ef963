"""The threads and the execution provider of ONNX Runtime."""

import sys

import onnxruntime
import pytest

import tsrflow
from tests.support.signs import NO_ENTRY, draw_sign, road


@pytest.fixture
def sessions(monkeypatch):
    """The sessions that the test creates."""
    made = []
    real = onnxruntime.InferenceSession

    def keep(*arguments):
        made.append(real(*arguments))
        return made[-1]

    monkeypatch.setattr(onnxruntime, "InferenceSession", keep)
    return made


@pytest.mark.parametrize("provider", ["cpu", "CPUExecutionProvider"])
def test_every_network_gets_the_chosen_threads_and_provider(sessions, provider):
    image = road()
    draw_sign(image, NO_ENTRY, 400, 150, 50)
    (found,) = tsrflow.Recognizer(threads=3, provider=provider).detect(image)
    assert found.class_id == NO_ENTRY
    assert [one.get_session_options().intra_op_num_threads for one in sessions] == [3, 3, 3]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"provider": "tensorrt"}, "no provider 'tensorrt'. Choose from: cpu"),
        ({"provider": "azure"}, "no provider 'azure'"),
        ({"threads": -1}, "-1 threads"),
        ({"threads": 10**6}, "Give 1 to"),
    ],
)
def test_an_impossible_choice_is_refused(choice, message):
    with pytest.raises(tsrflow.InputError, match=message):
        tsrflow.Recognizer(**choice)


def test_opening_a_model_leaves_other_threads_their_standard_output(monkeypatch):
    real = onnxruntime.InferenceSession
    outputs = set()

    def start(*arguments):
        outputs.add(sys.stdout)
        return real(*arguments)

    monkeypatch.setattr(onnxruntime, "InferenceSession", start)
    tsrflow.Recognizer()
    assert outputs == {sys.stdout}


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_provider_that_does_not_start_is_not_quietly_replaced(monkeypatch):
    listed = ["CUDAExecutionProvider", *onnxruntime.get_available_providers()]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: listed)
    with pytest.raises(tsrflow.InputError, match="CUDAExecutionProvider did not start"):
        tsrflow.Recognizer(provider="cuda")
