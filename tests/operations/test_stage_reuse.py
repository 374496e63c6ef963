"""Which of the user's stages a flow takes over, instead of running them again."""

import pytest

from tsrflow.operations.experiments import stage_reuse

GRAPH = {"ingest@own": set(), "balance@net": {"ingest@own"}, "train@net": {"balance@net"}}


def lock_of(corrections, data):
    """A whole run. Only the fingerprint of `ingest` depends on the corrections."""

    def entry(fingerprint, path):
        return {"deps": [{"path": "print", "md5": fingerprint}, {"path": path, "md5": data}]}

    return {
        "ingest@own": entry(corrections, "data/ingest/own"),
        "balance@net": entry("code", "data/ingest/own"),
        "train@net": entry("code", "data/balance/net"),
    }


@pytest.mark.parametrize(
    ("sandbox", "users", "expected"),
    [
        (lock_of("old", "a"), lock_of("today", "b"), {"balance@net", "train@net"}),
        (lock_of("today", "b"), lock_of("old", "a"), set()),
        # A night has trained on new photos, and the user has not.
        (lock_of("today", "b"), lock_of("today", "a"), set()),
        # The user has only rejected an issue, which changes no label.
        (
            lock_of("old", "b"),
            lock_of("old", "a") | {"ingest@own": lock_of("today", "b")["ingest@own"]},
            set(),
        ),
    ],
)
def test_a_flow_takes_over_what_the_user_trained_after_corrections(
    sandbox, users, expected, monkeypatch
):
    def fingerprint(workspace, params, stage):
        return {"print": "today" if stage == "ingest@own" else "code"}

    monkeypatch.setattr(stage_reuse, "_fingerprint", fingerprint)
    monkeypatch.setattr(stage_reuse, "addresses", lambda _: GRAPH)
    assert stage_reuse.stages_to_adopt(None, None, GRAPH, sandbox, users).keys() == expected
