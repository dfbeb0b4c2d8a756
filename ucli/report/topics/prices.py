"""These tables show the prices of energy, reactive power and reserve in each period."""

import numpy as np

from ucli.problem import Floats
from ucli.report.sheets import print_sheets
from ucli.report.terminal import console, print_table
from ucli.report.topics.listings import print_caveats
from ucli.report.topics.spread import prices_sheet
from ucli.report.view import View


def print_prices(view: View) -> None:
    if view.scenarios:
        print_sheets([prices_sheet(view)])
        print_caveats(view)
        return
    number, dispatch = view.problem.network.buses.number, view.dispatch
    rows = []
    for period, (load, mean) in enumerate(zip(view.load_mw, view.mean_price())):
        p, q = dispatch.price_p[:, period], dispatch.price_q[:, period]
        lowest, highest, largest = p.argmin(), p.argmax(), abs(q).argmax()
        real = (f"{mean:z.2f}", f"{p[lowest]:z.2f}", number[lowest], f"{p[highest]:z.2f}", number[highest])
        rows.append((*view.when(period), f"{load:,.0f}", *real, f"{q[largest]:z.3f}", number[largest]))
    header = (*view.when_header, "load MW", "mean LMP", "lowest", "bus", "highest", "bus", "largest Q price", "bus")
    print_table(f"{view.title}: LMPs in $/MWh, Q prices in $/MVArh; --csv has every bus", header, rows)
    if view.price_caveat:
        console().print(view.price_caveat)

    energy, loss, congestion = view.price_parts
    ranges = [extreme(part, axis=0) for part in (loss, congestion) for extreme in (np.min, np.max)]
    names = ["energy", "loss from", "to", "congestion from", "to"]
    _print_by_period(view, "The parts of the LMPs, over all buses", names, np.array([energy[0], *ranges]))
    if (reserves := view.result.reserve_names) and view.result.reserve_clearing_price is not None:
        _print_by_period(view, "Clearing prices of reserve, in $/MWh", reserves, view.result.reserve_clearing_price)
    print_caveats(view)


def _print_by_period(view: View, title: str, names: list[str], prices: Floats) -> None:
    rows = [(*view.when(period), *(f"{price:z.2f}" for price in cells)) for period, cells in enumerate(prices.T)]
    console().print()
    print_table(title, (*view.when_header, *names), rows)


def parts_by_row(view: View) -> dict[str, list[list[float]]]:
    """Return the parts of the LMPs with a row for each row of mpc.bus, as `price_p` has."""
    parts = np.zeros((3, len(view.problem.labels.bus_numbers), len(view.problem.periods)))
    parts[:, view.problem.network.buses.row] = view.price_parts
    return dict(zip(view.price_parts._fields, parts.tolist()))
