"""When a candidate has earned the production model's place."""

from collections.abc import Sequence

from tsrflow.core.errors import counted, name_some
from tsrflow.core.params.schema import RetrainParams
from tsrflow.operations.production.comparison import ScoredModel

_CLEARLY_WORSE = 0.05


def judge(
    candidate: ScoredModel, production: ScoredModel, added: Sequence[str], rules: RetrainParams
) -> tuple[bool, str]:
    """Whether it wins, and why. `added` names the classes that only the candidate knows."""
    ours, theirs = candidate.standing, production.standing
    better, worse = candidate.p_values_against(production)
    groups = counted(len(set(candidate.groups)), "group")
    basis = f"on {ours.signs:,} validation signs in {groups}"
    if ours.score > theirs.score and better <= rules.significance:
        reason = f"it is better {basis} (p = {better:.2g})"
    elif added and worse > _CLEARLY_WORSE:
        reason = f"it adds {name_some(added)}, and is no worse on the other classes, {basis}"
    elif ours.score > theirs.score:
        return False, f"it is no better than chance could make it {basis} (p = {better:.2g})"
    else:
        return False, f"it is no better {basis}"
    drops = {name: old - ours.by_class[name] for name, old in theirs.by_class.items()}
    limit = rules.max_class_drop
    if fallen := [f"{name} by {drop:.2f}" for name, drop in drops.items() if drop > limit + 1e-9]:
        return False, f"classes fell by more than {limit:g}: {name_some(fallen)}"
    return True, reason
