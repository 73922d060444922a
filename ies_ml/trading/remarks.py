"""What a bid and a backtest both say of their assumptions."""

import re
from collections.abc import Sequence

from ies_ml.errors import listed
from ies_ml.inputs.headers import find_header
from ies_ml.optimize.assurance import Ending, early_stop_cautions, worst_gap
from ies_ml.optimize.storage import Rounded
from ies_ml.trading.forecasts import Forecasts
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import RECENT_DAYS, Timeline, varies_within

_WEATHER = re.compile(r"wind|solar|(?<![a-z])(?:pv|res)(?![a-z])|renewable", re.IGNORECASE)
_FEW = 0.02  # as a share of the steps


def after_gate(timeline: Timeline, forecasts: Forecasts) -> list[str]:
    """List the inputs that are used at the gate, and are known to come out after it."""
    case = timeline.case
    inputs = (*case._roles.known_at_gate, *case._roles.known_in_real_time)
    return [*(str(find_header(name, inputs)) for name in case._settings.after_gate), *forecasts.late]


def input_cautions(timeline: Timeline, site: Site, forecasts: Forecasts) -> list[str]:
    """Say which inputs flatter the answer, and whether the prices fit the case."""
    case = timeline.case
    settings, roles = case._settings, case._roles
    cautions = [*forecasts.doubts, *case.cautions, *forecasts.cautions]
    if settings.after_gate:
        cautions.append(
            f"These inputs come out after the gate, which flatters the strategy: {listed(settings.after_gate)}."
        )
    elif "after_gate" not in settings.model_fields_set and settings.day_ahead:
        written = [one if isinstance(one, str) else one.column or "" for one in settings.day_ahead.known]
        if weather := [name for name in written if _WEATHER.search(name)]:
            cautions.append(
                f"Europe's official forecasts of wind and sun come out after the auction. If {listed(weather)} do, "
                "they flatter the strategy. List them under after_gate, or give after_gate = [] if they do not."
            )

    traded = timeline.traded
    for name, feed in case._feeds.items():
        n_filled = int(((traded.start <= feed.filled) & (feed.filled < traded.stop)).sum())
        if (share := n_filled / (traded.stop - traded.start)) > _FEW:
            cautions.append(f"{100 * share:.2g} % of the traded steps of {name!r} are gaps that were filled.")

    steps = slice(timeline.starts[max(timeline.days.start - RECENT_DAYS, 0)], timeline.traded.stop)
    if roles.day_ahead and varies_within(timeline.column(roles.day_ahead)[timeline.traded], timeline.period_steps):
        cautions.append(
            f"{roles.day_ahead!r} changes within periods of {60 * timeline.period_h:g} min, which are settled at their "
            "mean. If the market's are shorter, give day_ahead.period_min."
        )
    for name in roles.energy_prices[:1]:
        prices = case.series[name].iloc[steps].dropna()
        if len(prices) and site.wear_per_mwh > (highest := prices.abs().quantile(1 - _FEW)) * 10:
            cautions.append(
                f"{name!r} is seldom over {highest:.3g}, and wear costs {site.wear_per_mwh:.3g} a MWh, so no cycle "
                "pays. If it is a price per kWh, say so in its header, such as price_eur_kwh, or give it a scale."
            )
    return cautions


def solver_cautions(endings: Sequence[Ending]) -> list[str]:
    """Warn of solves that ran out of time. More time would not help one that was rounded."""
    return [*early_stop_cautions([ending for ending in endings if not isinstance(ending, Rounded)])]


def rounding_notes(subject: str, endings: Sequence[Ending]) -> list[str]:
    """Say how far from the best the answers may be whose directions were rounded."""
    rounded = [ending for ending in endings if isinstance(ending, Rounded) and ending.status != "optimal"]
    if not rounded:
        return []
    return [
        f"{subject}: in {len(rounded):,} of {len(endings):,} solves it paid to burn energy, and the turns of charging "
        f"and discharging were rounded. Those may be up to {100 * (worst_gap(rounded) or 0):.2g} % from the best."
    ]


def assumptions(timeline: Timeline, forecasts: Forecasts) -> list[str]:
    """Return the notes on the rules, the forecasts and the reading of the case."""
    case = timeline.case
    settings, roles = case._settings, case._roles
    notes = ["The battery is a price taker: nothing that it bids or does moves a price."]
    if roles.published:
        known = f" These are taken to be known for the whole day by then: {listed(roles.known_at_gate)}."
        notes.append(
            f"Bids for periods of {60 * timeline.period_h:g} min are made at {timeline.gates[timeline.days[0]]:%H:%M} "
            f"on the day before.{known if roles.known_at_gate else ''}"
        )
    if real_time := settings.real_time:
        ahead = f"bids {real_time.lead_min} min before each step"
        known = (
            f" These are taken to be known for today, and from {real_time.known_from // 60:02}:"
            f"{real_time.known_from % 60:02} for tomorrow: {listed(roles.known_in_real_time)}."
        )
        how = "acts on each price as it is seen, with no delay" if real_time.lead_min is None else ahead
        notes.append(f"In real time the battery {how}.{known if roles.known_in_real_time else ''}")
    elif settings.day_ahead and not settings.imbalance:
        notes.append(f"An imbalance is settled {settings.day_ahead.penalty_pct:g} % worse than the day-ahead price.")
    if settings.reserves:
        notes.append(
            "Reserves are always accepted and never activated: they tie up power and energy, and cause no flow, no "
            "wear and no income beyond their price. A block that is not kept throughout earns nothing."
        )
    notes += [f"The forecast of {name!r} is from {origin}." for name, origin in forecasts.origins.items()]
    return [*notes, *forecasts.notes, *case.notes]
