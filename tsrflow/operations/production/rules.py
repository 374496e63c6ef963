"""The statistical rules by which a challenger replaces the champion."""

from collections.abc import Sequence
from typing import NamedTuple

from tsrflow.core.errors import counted, name_some
from tsrflow.core.params.schema import RetrainParams
from tsrflow.operations.production.comparison import ScoredModel

# A challenger that adds classes is refused if its p-value for being worse is at most this.
_CLEARLY_WORSE = 0.05
# A class that falls by exactly `max_class_drop` passes, whatever the rounding.
_ROUNDING_SLACK = 1e-9


class Decision(NamedTuple):
    """Whether the challenger wins. The reason is a clause whose "it" is the challenger."""

    wins: bool
    reason: str


def judge(
    challenger: ScoredModel,
    champion: ScoredModel,
    added_classes: Sequence[str],
    rules: RetrainParams,
) -> Decision:
    """Decide whether the challenger replaces the champion.

    It does if it is significantly better, or if it adds classes and is not clearly worse on the
    others. In both cases, no class's score may fall by more than `rules.max_class_drop`.

    Args:
        challenger: The new model, from the same call of `compare_models` as the champion.
        champion: The model in production.
        added_classes: The names of the classes that only the challenger knows.
        rules: The `retrain` section of params.yaml.
    """
    scores_higher = challenger.scores.score > champion.scores.score
    p = challenger.p_values_against(champion)
    groups = counted(len(set(challenger.groups)), "group")
    basis = f"on {challenger.scores.signs:,} validation signs in {groups}"

    if scores_higher and p.better <= rules.significance:
        reason = f"it is better {basis} (p = {p.better:.2g})"
    elif added_classes and p.worse > _CLEARLY_WORSE:
        reason = f"it adds {name_some(added_classes)}, and is no worse on the other classes {basis}"
    elif scores_higher:
        return Decision(
            False, f"it is no better than chance could explain {basis} (p = {p.better:.2g})"
        )
    else:
        return Decision(False, f"it is no better {basis}")

    drops = []
    for name, champion_score in champion.scores.by_class.items():
        drop = champion_score - challenger.scores.by_class[name]
        if drop > rules.max_class_drop + _ROUNDING_SLACK:
            drops.append(f"{name} by {drop:.2f}")
    if drops:
        limit = f"retrain.max_class_drop ({rules.max_class_drop:g})"
        return Decision(
            False, f"the scores of classes fell by more than {limit}: {name_some(drops)}"
        )
    return Decision(True, reason)
