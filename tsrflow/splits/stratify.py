"""A seeded, stratified assignment of units, such as groups of images, to bins, such as folds."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence


def assign_to_bins(
    classes: Mapping[str, Sequence[int]],
    shares: Sequence[float],
    seed: str,
    fixed: Mapping[str, int],
) -> dict[str, int]:
    """Assign units to bins, so that the units of each class are divided by `shares`.

    Rare classes go first, while their units are still free. Every bin gets one unit of a class
    before any bin gets two, and larger bins go first. So a class with one unit is trained on.

    Args:
        classes: The class ids in each unit, by the unit's name.
        shares: The share of each bin.
        seed: Any text. It shuffles the units, in a way that does not depend on their order.
        fixed: The bins of units that must stay where they are. Unknown units are ignored.

    Returns:
        The index of each unit's bin.
    """
    units_by_class = defaultdict(list)
    for unit in sorted(classes, key=lambda name: _shuffle_key(seed, name)):
        for class_id in classes[unit]:
            units_by_class[class_id].append(unit)

    bin_by_unit: dict[str, int] = {}
    bin_sizes = [0] * len(shares)
    class_counts: list[Counter[int]] = [Counter() for _ in shares]

    def assign(unit: str, index: int) -> None:
        bin_by_unit[unit] = index
        bin_sizes[index] += 1
        class_counts[index].update(classes[unit])

    def neediest_bin(class_id: int) -> int:
        def need(index: int) -> tuple[float, ...]:
            # A bin that lacks the class comes first. Next is the one that is furthest below its
            # share, by the Sainte-Laguë method, and the smaller bin breaks a tie.
            count = class_counts[index][class_id]
            return count == 0, shares[index] / (count + 0.5), -bin_sizes[index]

        return max(range(len(shares)), key=need)

    for unit in classes.keys() & fixed.keys():
        assign(unit, fixed[unit])
    rarest_first = sorted(units_by_class, key=lambda c: (len(units_by_class[c]), c))
    for class_id in rarest_first:
        for unit in units_by_class[class_id]:
            if unit not in bin_by_unit:
                assign(unit, neediest_bin(class_id))
    return bin_by_unit


def _shuffle_key(seed: str, unit: str) -> bytes:
    return hashlib.sha256(f"{seed} {unit}".encode()).digest()
