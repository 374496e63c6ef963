import pytest

from tsrflow.report.gather import has_only_synthetic_scores


def section(synthetic, classifiers=(), systems=()):
    return {"synthetic": synthetic, "classifiers": classifiers, "systems": systems}


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ([section(True, ["signnet"]), section(True)], True),
        ([section(False), section(True, systems=["own"])], True),
        ([section(False, ["signnet"]), section(True)], False),
        ([section(False, ["own_classifier"]), section(True, systems=["own"])], False),
    ],
)
def test_the_whole_report_is_called_synthetic_only_if_all_its_scores_are(sections, expected):
    assert has_only_synthetic_scores(sections) == expected
