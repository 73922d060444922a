"""What a pack holds now, from measurements of several kinds and ages that need not agree."""

from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.battery.packs.changes import FEWEST_RUNS, find_changes, noise_ah
from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.measurement import NOTABLE_SHARE, SIGMAS, WHOLE, Basis, Measurement, is_the_rating
from ies_ml.battery.packs.trend import YEAR_DAYS, Range, pool
from ies_ml.inputs.clock.time_of_day import DAY_S

STALE_DAYS = 90.0  # A better basis that is so much older than another gives way to it.
_STALE_WHOLE_DAYS = 7.0  # The same, where the other is a whole run too.
_NEAR_DAYS = 30.0
_LATEST_WHOLE_RUNS = 3
_LINE_MISFIT = 0.01  # of the capacity: a line that misses the last runs by more does not describe them
_STRAY_SIGMAS = 3.0
_UNSEEN_FADE_PER_YEAR = 0.05  # of the capacity, which a BMS may not have learnt since an old run


class Present(NamedTuple):
    """What one basis says that the pack holds at its last run.

    Attributes:
        other_ah: The capacity, had the log been read in the other way that it allows.
        each_ah: The capacity of every run of the basis.
        used: The runs that the capacity is pooled from.
        since_row: The row from which the pack has been as it is now.
        cautions: What a reader should know of the capacity.
        doubts: What the log leaves unsettled about it.
    """

    capacity_ah: Range
    other_ah: float
    trend_ah_per_year: Range
    each_ah: list[Range]
    used: list[Measurement]
    since_row: int = 0
    cautions: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def doubting(self, doubt: str, other_ah: Range | None = None) -> "Present":
        """Add a doubt, and widen the interval to hold another figure's."""
        value, low, high = self.capacity_ah
        if other_ah:
            low, high = min(low, other_ah.low), max(high, other_ah.high)
        return self._replace(capacity_ah=Range(value, low, high), doubts=(*self.doubts, doubt))


def _days(log: PackLog, group: list[Measurement]) -> Floats:
    return np.asarray(log.time_s[[one.run.last for one in group]] / DAY_S)


def pool_latest(log: PackLog, group: list[Measurement]) -> Present:
    """Pool the runs of one basis since the capacity last changed, unless a line describes that change."""
    capacity_ah = np.array([one.capacity_ah for one in group])
    own_sd_ah = np.array([one.own_sd_ah for one in group])
    days = _days(log, group)
    step, level = find_changes(capacity_ah, own_sd_ah)
    since_step = pool(group[step:], None if log.is_joined else days[step:])
    each_ah = [*(pool(group[:step], None).each_ah if step else []), *since_step.each_ah]

    is_whole = group[0].basis in WHOLE
    if is_whole:
        first, since = _latest_whole(capacity_ah, days)
        since = max(since, step)
    else:
        drift_ah = since_step.trend_ah_per_year.value * (days[level:] - days[-1]) / YEAR_DAYS
        misfit = np.median(capacity_ah[level:] - drift_ah) / since_step.capacity_ah.value - 1
        first = since = step if abs(misfit) < _LINE_MISFIT else level
    now = since_step if first == step else pool(group[first:], None if log.is_joined else days[first:])
    present = Present(now.capacity_ah, now.other_ah, since_step.trend_ah_per_year, each_ah, group[first:])

    if since:
        before_ah = np.median(capacity_ah[step if step < since else 0 : since])
        change = f"The capacity has gone from about {before_ah:.4g} Ah to {now.capacity_ah.value:.4g}"
        present = present._replace(since_row=group[since].run.first)
        if since == len(group) - 1:
            doubt = f"{change} in the last run alone, and the interval holds both. Another run would settle it."
            return present.doubting(doubt, each_ah[since - 1])
        caution = f"{change}, so only the last {len(group) - first} runs are used. Look for a fault, a repair or cold."
        present = present._replace(cautions=(caution,))
    # One or two runs cannot tell a change from a stray figure.
    least_ah = max(NOTABLE_SHARE * now.capacity_ah.value, _STRAY_SIGMAS * noise_ah(capacity_ah, own_sd_ah)[-1])
    if abs(capacity_ah[-1] - now.capacity_ah.value) > least_ah:
        doubt = (
            f"The last run gives {capacity_ah[-1]:.4g} Ah, unlike those before it, and the interval holds both. "
            "More runs would show whether the capacity has changed."
        )
        return present.doubting(doubt, each_ah[-1])
    return present


def _latest_whole(capacity_ah: Floats, days: Floats) -> tuple[int, int]:
    """Return the first of the last few whole runs that agree, and the first since one of them did not, or else 0.

    Each is precise, and a pack that is cycled on a bench fades within days.
    """
    first = max(len(days) - _LATEST_WHOLE_RUNS, int(days.searchsorted(days[-1] - _NEAR_DAYS)))
    unlike = np.flatnonzero(np.abs(capacity_ah[first:] / capacity_ah[-1] - 1) > NOTABLE_SHARE)
    since = first + int(unlike[-1]) + 1 if len(unlike) else 0
    return max(first, since), since


def reconcile(
    log: PackLog, groups: dict[Basis, list[Measurement]], presents: dict[Basis, Present]
) -> tuple[Basis, Present]:
    """Choose the best basis that is not stale, bring it up to the newest run, and set the others against it.

    A basis is stale if it is far older than the newest, or if that shows the capacity to have changed since.
    """
    last_day = {basis: _days(log, group)[-1] for basis, group in groups.items()}
    newest = next(basis for basis in groups if max(last_day.values()) - last_day[basis] < 1)
    ages = {basis: last_day[newest] - day for basis, day in last_day.items()}
    oldest_days = _STALE_WHOLE_DAYS if newest in WHOLE else STALE_DAYS
    since_row = presents[newest].since_row
    best = next(basis for basis in groups if ages[basis] <= oldest_days and groups[basis][-1].run.last >= since_row)
    carried = {
        basis: _carry(log, present, groups[newest], presents[newest]) if ages[basis] >= 1 else present
        for basis, present in presents.items()
    }
    present = carried[best]._replace(since_row=max(one.since_row for one in presents.values()))
    value_ah, low_ah, high_ah = present.capacity_ah
    for basis, other in carried.items():
        other_ah = other.capacity_ah
        is_lower = other_ah.value < value_ah
        margin_ah = value_ah - low_ah if is_lower else high_ah - value_ah
        if ages[best] - ages[basis] < 1:  # A newer figure must lie within the interval itself.
            margin_ah = np.hypot(margin_ah, (other_ah.high if is_lower else other_ah.low) - other_ah.value)
        if abs(other_ah.value - value_ah) <= max(margin_ah, NOTABLE_SHARE * value_ah):
            continue
        if ages[basis] > ages[best] + _STALE_WHOLE_DAYS and not is_lower:  # which is only fade
            continue
        text = f"On the basis {basis.value!r} the capacity is {other_ah.value:.4g} Ah, which disagrees"
        if basis is Basis.MODEL or (basis is Basis.BMS_SOC and is_the_rating(other_ah.value, log)):
            present = present._replace(cautions=(*present.cautions, f"{text}."))
        else:
            present = present.doubting(f"{text}, and the interval holds both.", other_ah)
    return best, present


def _carry(log: PackLog, old: Present, newer: list[Measurement], now: Present) -> Present:
    """Scale an old capacity by the change that newer runs show since, and widen it by what they may not show."""
    days = _days(log, newer)
    old_day = _days(log, old.used)[-1]
    age_days = days[-1] - old_day
    # The runs just before the old one are of the same pack for sure, and those just after it may not be.
    stop = max(int(days.searchsorted(old_day + 1)), 1)
    near = [place for place in range(max(stop - FEWEST_RUNS, 0), stop) if abs(days[place] - old_day) <= _NEAR_DAYS]
    ratio, ratio_margin = 1.0, 0.0
    if near:
        capacity_ah = np.array([one.capacity_ah for one in newer])
        sd_ah = noise_ah(capacity_ah, np.array([one.own_sd_ah for one in newer]))
        ratio = now.capacity_ah.value / float(np.median(capacity_ah[near]))
        ratio_margin = SIGMAS * float(np.mean(sd_ah[near] / capacity_ah[near])) / np.sqrt(len(near))
        if abs(ratio - 1) < ratio_margin:  # Noise should not move a better figure.
            ratio, ratio_margin = 1.0, abs(ratio - 1)
    value_ah, low_ah, high_ah = (ratio * figure for figure in old.capacity_ah)
    margin_ah = value_ah * np.hypot(ratio_margin, (ratio - 1) / 4)
    unseen_ah = value_ah * _UNSEEN_FADE_PER_YEAR * age_days / YEAR_DAYS
    carried = old._replace(
        capacity_ah=Range(
            value_ah,
            float(value_ah - np.hypot(value_ah - low_ah, margin_ah) - unseen_ah),
            float(value_ah + np.hypot(high_ah - value_ah, margin_ah)),
        ),
        other_ah=ratio * old.other_ah,
    )
    if age_days > _STALE_WHOLE_DAYS or abs(ratio - 1) > NOTABLE_SHARE:
        caution = (
            f"The capacity was measured as {old.capacity_ah.value:.4g} Ah, {age_days:.0f} days before the last usable "
            f"run. It was moved by the {100 * (ratio - 1):+.1f} % that later runs show, and its interval widened."
        )
        carried = carried._replace(cautions=(*carried.cautions, caution))
    if now.doubts:
        doubt = "The newest runs leave it open whether the capacity has changed, and the interval allows for that."
        scale = value_ah / now.capacity_ah.value
        return carried.doubting(doubt, Range(*(scale * figure for figure in now.capacity_ah)))
    return carried
