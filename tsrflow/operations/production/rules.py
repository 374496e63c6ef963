"""The statistical rules by which a challenger replaces the champion."""

from collections.abc import Sequence
from typing import NamedTuple

from tsrflow.core.errors import counted, name_some
from tsrflow.core.params.schema import RetrainParams
from tsrflow.evaluation.comparison import Comparison
from tsrflow.report.headlines import HEADLINES

# A challenger that adds classes is refused if its p-value for being worse is at most this.
_CLEARLY_WORSE = 0.05
# A class that falls by exactly `max_class_drop` passes, whatever the rounding.
_ROUNDING_SLACK = 1e-9


class Decision(NamedTuple):
    """Whether the challenger wins. The reason is a clause whose "it" is the challenger."""

    wins: bool
    reason: str


def judge(comparison: Comparison, added_classes: Sequence[str], rules: RetrainParams) -> Decision:
    """Decide whether the challenger replaces the champion.

    It does if it is significantly better, or if it adds classes and is not clearly worse on the
    others. In both cases, no class's score may fall by more than `rules.max_class_drop`.

    Args:
        comparison: The champion as A, and the challenger as B.
        added_classes: The names of the classes that only the challenger knows.
        rules: The `retrain` section of params.yaml.
    """
    test = comparison.test
    scores = describe_scores(comparison)
    if test.difference > 0 and test.p_better <= rules.significance:
        reason = f"it is better {scores} (p = {test.p_better:.2g})"
    elif added_classes and test.p_worse > _CLEARLY_WORSE:
        reason = (
            f"it adds {name_some(added_classes)}, and is no worse on the other classes {scores}"
        )
    elif added_classes:
        return Decision(
            False,
            f"it adds {name_some(added_classes)}, but is worse on the other classes {scores} "
            f"(p = {test.p_worse:.2g})",
        )
    elif test.difference <= 0:
        return Decision(False, f"it is no better {scores}")
    else:
        cause = f"p = {test.p_better:.2g}, and retrain.significance is {rules.significance:g}"
        if test.smallest_p > rules.significance:
            cause += "; the models differ on too few groups to reach that, so add validation data"
        return Decision(False, f"it is no better than chance could explain {scores} ({cause})")

    drops = [
        f"{one['label']} by {-one['difference']:.2f} on {counted(one['signs'], 'sign')}"
        for one in comparison.moved_classes()
        if -one["difference"] > rules.max_class_drop + _ROUNDING_SLACK
    ]
    if drops:
        limit = f"retrain.max_class_drop ({rules.max_class_drop:g})"
        fall = f"the scores of classes fell by more than {limit}: {name_some(drops)}"
        return Decision(False, f"{fall}. Otherwise {reason}")
    return Decision(True, reason)


def describe_scores(comparison: Comparison) -> str:
    """Give both scores and their basis, as the end of a clause about the challenger."""
    signs = counted(len(comparison.b.signs), "validation sign")
    return (
        f"on {signs} in {counted(comparison.group_count, 'group')}: "
        f"{HEADLINES[comparison.b.kind].title} {100 * comparison.b.score:.2f} % against "
        f"{100 * comparison.a.score:.2f} % in production, with {comparison.fixed:,} fixed and "
        f"{comparison.broken:,} broken"
    )
