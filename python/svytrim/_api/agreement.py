"""Make a raking's margins agree, where only their units or their rounding keep them apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from .._algebra.arrays import Floats
from .._checks.errors import SvytrimError, listing, warn
from .._design.overlap import Overlap, agreed, overlaps
from .._design.targets import Crossing, Target

_ROUNDING = 0.005  # the most by which two margins may differ on a share that both give


def of_one_population(
    targets: Sequence[Target], *, grouped: bool
) -> tuple[tuple[Target, ...], tuple[str, ...]]:
    """The targets, scaled to agree in each group; and notes on how they were scaled.

    Shares, which sum to 1 or 100, take the size of any counts beside them. If there are none, and
    the raking is by groups, each group keeps the weight that it has.
    """
    if not targets:
        raise SvytrimError("There is no margin. Give at least one.")
    scales, notes, sizes = np.ones((len(targets), targets[0].group.max() + 1)), [], []
    for k in range(scales.shape[1]):
        own = {t.title: t.given[t.answered & (t.group == k)] for t in targets}
        size, note = _common_size(own)
        scales[:, k] = [size / each.sum() for each in own.values()]
        sizes.append(size)
        notes.append(note)
    keeps_sums = grouped and all(unit_of(size) for size in sizes)
    if grouped and (odd := [x for x in sizes if not unit_of(x) and (x < 2 or 85 < x < 115)]):
        warn(
            f"The targets sum to {odd[0]:g}, so they were taken for counts, and each group's weights sum to "
            "that. If they are shares, make them sum to 1 or 100: each group then keeps its own weight."
        )
    scales /= sizes if keeps_sums else 1
    scaled = [
        replace(target, given=target.given * scale[target.group], keeps_sums=keeps_sums)
        for target, scale in zip(targets, scales, strict=True)
    ]
    return tuple(scaled), tuple(filter(None, dict.fromkeys(notes)))


def unit_of(size: float) -> int:
    """1 for the sum of shares, 100 for that of percentages, and 0 for that of counts."""
    return next((unit for unit in (1, 100) if abs(size - unit) <= 0.021 * unit), 0)


def _common_size(targets: Mapping[str, Floats]) -> tuple[float, str]:
    """The population's size, if rounding explains why the margins' sums differ; and a note of it."""
    sizes = {name: float(f"{own.sum():.12g}") for name, own in targets.items()}
    units = {name: unit_of(size) for name, size in sizes.items()}
    if max(sizes.values()) < 1.05 * min(sizes.values()):  # small counts may lie either side of 100
        units = dict.fromkeys(units, 0)
    leading = min(units.values())  # counts if there are any, or else shares
    alike = [size for name, size in sizes.items() if units[name] == leading]
    size = max(alike, key=lambda size: _last_place(size) / size)  # 1, and not 0.9999
    expected = {name: size if unit == leading else unit for name, unit in units.items()}
    slack = {name: len(own) * min(map(_last_place, own)) / 2 for name, own in targets.items()}
    # Shares and percentages have a known sum. Counts may all be off it.
    unknown = max(own for name, own in slack.items() if units[name] == leading)
    for name, wanted in expected.items():
        allowed = slack[name] + (0 if wanted in (1, 100) else unknown)
        if abs(sizes[name] - wanted) > np.clip(allowed, 1e-6 * wanted, 0.021 * wanted):
            sums = ", ".join(f"{size:.12g} for {name}" for name, size in sizes.items())
            raise SvytrimError(
                f"The margins must have one population size, or be shares that sum to 1 or 100, but they "
                f"sum to {sums}. Look for a missing level, or scale them to agree."
            )
    note = f"The margins sum to {listing(sizes.values())}, so each was scaled to {size:.12g}."
    if np.ptp([sizes[name] / wanted for name, wanted in expected.items()]) > 0.002:
        warn(note)
    return size, note if np.ptp(list(sizes.values())) > 1e-9 * size else ""


def _last_place(number: float) -> float:
    """The worth of its last digit that is not zero: 0.01 for 0.25, and 100 for 1200."""
    return 10.0 ** int(Decimal(f"{number:.12g}").normalize().as_tuple().exponent)


def overlaps_of(crossing: Crossing) -> list[Overlap]:
    targets = crossing.targets
    answered = [
        np.where(target.answered[own], own, -1)
        for target, own in zip(targets, crossing.cells, strict=True)
    ]
    return overlaps(answered, list(map(len, targets)), len(targets[0].group_names))


def reconciled(crossing: Crossing) -> tuple[Crossing, list[Overlap], tuple[str, ...]]:
    """Where two margins give a share with different rounding, the coarser one's stands."""
    targets, pairs, notes = crossing.targets, [], []
    given = [target.given for target in targets]
    shares = [target.shares(target.given * target.answered) for target in targets]
    for pair in overlaps_of(crossing):
        coarse, fine = targets[pair.coarse], targets[pair.fine]
        one, other = pair.sums(shares)
        k = int(np.abs(one - other).argmax())
        gap, names = abs(one[k] - other[k]), np.array(coarse.names)[pair.coarse_sets == k]
        text = (
            f"The margin {coarse.title} gives {listing(names)} {100 * one[k]:.4g}%, and the margin "
            f"{fine.title} gives the same rows {100 * other[k]:.4g}%."
        )
        if gap <= _ROUNDING * (1 + 1e-9) and np.allclose(one, other, rtol=0.5, atol=0):
            pairs.append(pair)
            notes += [f"{text} The second was scaled to agree."] if gap > 5e-5 else []
        elif set(coarse.title.split(" x ")) & set(fine.title.split(" x ")):
            raise SvytrimError(f"{text} Make them agree, or leave the first margin out.")
    if not pairs:
        return crossing, [], ()
    return crossing.with_given(agreed(given, pairs)), pairs, tuple(notes)
