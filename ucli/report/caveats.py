"""Caveats must be said beside a schedule's cost. Screens, tables, the page and notebooks all take them from here."""

from collections import defaultdict
from typing import Any, NamedTuple

from ucli.formats.source import some
from ucli.options import PREVENTIVE
from ucli.report.terminal import amount, counted, decimal, listed_periods, money, percent
from ucli.running.results import Check, Result

# For each kind of soft limit: what it is when one gives way, and the name of what they all cost.
SOFT_LIMITS = {
    "overload": ("{} is overloaded", "overloads"),
    "constraint": ("constraint {} is missed", "missed constraints"),
    "reserve": ("{} is short", "reserve shortfall"),
    "imbalance": ("{} is out of balance", "imbalance"),
    "linear contingency": ("after linear contingencies, {} is overloaded", "linear contingencies"),
}


class Caveats(NamedTuple):
    """A caveat is None where the study cannot have it. The names are columns of the table `run`."""

    shedding: str | None
    missed: str | None
    security: str | None

    def labelled(self) -> dict[str, str]:
        return {label: text for label, text in zip(("Shed", "Missed", "Outages"), self, strict=True) if text}


def caveats_of(verdict: Result | Check, shed_where: str = "") -> Caveats:
    if verdict.scenarios:
        return Caveats(_chance_of_shedding(verdict), _chance_of_missing(verdict), _security(verdict))
    return Caveats(_shedding(verdict.shed_mwh, shed_where), _missed(verdict.missed), _security(verdict))


def _chance(chosen: list[dict], scenarios: list[dict]) -> str:
    chance = percent(sum(scenario["probability"] for scenario in chosen), 1)
    return f"in {len(chosen):,} of {counted(len(scenarios), 'scenario')}, a chance of {chance}"


def _chance_of_shedding(verdict: Result | Check) -> str | None:
    scenarios = verdict.scenarios or []
    if not (shedding := [scenario for scenario in scenarios if scenario["shed_mwh"]]):
        return _shedding(verdict.shed_mwh, "")
    worst = max(shedding, key=lambda scenario: scenario["shed_mwh"])
    amounts = (
        f"{amount(verdict.shed_mwh or 0)} MWh on average, and at most {amount(worst['shed_mwh'])} in {worst['name']}"
    )
    return f"load is shed {_chance(shedding, scenarios)}: {amounts}"


def _chance_of_missing(verdict: Result | Check) -> str | None:
    scenarios, by_scenario = verdict.scenarios or [], defaultdict(list)
    for miss in verdict.missed or ():
        by_scenario[miss["scenario"]].append(miss)
    if not by_scenario:
        return _missed(verdict.missed)
    worst = max(by_scenario, key=lambda name: sum(miss["cost"] for miss in by_scenario[name]))
    chance = _chance([scenario for scenario in scenarios if scenario["name"] in by_scenario], scenarios)
    return f"soft limits give way {chance}; at worst, in {worst}, {_missed(by_scenario[worst])}"


def _shedding(mwh: float | None, where: str) -> str | None:
    if not mwh:
        return None if mwh is None else "no load is shed"
    return f"{amount(mwh)} MWh of load is shed{where}"


def _missed(misses: list[dict] | None) -> str | None:
    """Say which soft limits give way, when, and at what cost, the dearest first."""
    if not misses:
        return None if misses is None else "no soft limit is missed"
    by_limit: dict[tuple[str, str], list[dict]] = {}
    for miss in misses:
        by_limit.setdefault((miss["kind"], miss["name"]), []).append(miss)
    texts = []
    for (kind, name), alike in sorted(by_limit.items(), key=lambda limit: -sum(miss["cost"] for miss in limit[1])):
        worst = f"{'up to ' * (len(alike) > 1)}{amount(max(miss['amount'] for miss in alike))} {alike[0]['unit']}"
        when, cost = listed_periods([miss["period"] for miss in alike]), money(sum(miss["cost"] for miss in alike))
        texts.append(f"{SOFT_LIMITS[kind][0].format(name)} by {worst.strip()} in {when}, for $ {cost}")
    return some(texts, 3, "; ")


def _security(verdict: Result | Check) -> str | None:
    if verdict.linear_contingency_count:
        count = counted(verdict.linear_contingency_count, "linear contingency", "linear contingencies")
        price = money(verdict.linear_contingency_price)
        return f"not secured under AC; {count}, with overloads under the DC model at $ {price} per MVAh"
    periods = periods_by_contingency(verdict.unsecured or [])
    unsecured = some([f"{name} in {listed_periods(when)}" for name, when in periods.items()], 3, "; ")
    if not (counts := verdict.contingency_counts) or not verdict.response:  # the schedule fails
        return f"unsecured, since no schedule survives them: {unsecured}" if unsecured else None
    total = counted(sum(counts.values()), "contingency", "contingencies")
    return (
        f"secure against {counts['secured']:,} of {total}, with {counts['unsecured']:,} unsecured"
        f"{unsecured and f' ({unsecured})'} and {counts['islanding']:,} islanding; {_response(verdict.response)}"
    )


def _response(response: dict[str, Any]) -> str:
    if response["security"] == PREVENTIVE:
        return "this is preventive, and counts on no redispatch"
    if not response["redispatch"]:
        return "this counts on no redispatch"
    minutes, unlimited = decimal(response["minutes"]), response["unlimited_units"]
    return (
        f"this counts on redispatch within {minutes} minute{'s' * (minutes != '1')}, "
        f"with no limit on it for {unlimited:,} of {counted(response['units'], 'unit')}"
    )


def periods_by_contingency(pairs: list[dict]) -> dict[Any, list[int]]:
    periods: dict[Any, list[int]] = {}
    for pair in pairs:
        periods.setdefault(pair["contingency"], []).append(pair["period"])
    return periods
