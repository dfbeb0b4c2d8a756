"""Seeded random PyPSA networks whose optimum is the same under AC and DC."""

import numpy as np
import pandas as pd
import pypsa

SNAPSHOTS = 5


def optimum(network):
    """None if there is none."""
    status = network.optimize(log_to_console=False, solver_options={"mip_rel_gap": 0, "time_limit": 60})
    return network.objective if status[1] == "optimal" else None


def without_inactive(network):
    """On many networks that have inactive components, optimize fails."""
    network = network.copy()
    for components in network.components:
        if "active" in components.static:
            network.remove(components.name, components.static.index[~components.static.active])
    return network


class _Drawing:
    def __init__(self, seed):
        self.random, self.n = np.random.default_rng(seed), pypsa.Network()
        self.draw, self.hours = self.random.uniform, self.random.choice([0.5, 1, 2])
        times = pd.date_range("2030-07-01 22:00", periods=SNAPSHOTS, freq=pd.Timedelta(hours=self.hours))
        self.n.set_snapshots(times if self.at_times(0.7) else range(SNAPSHOTS))
        self.n.snapshot_weightings[:] = self.hours * np.array([1 + seed % 2, 1, 3])
        self.commits = seed % 5 != 4  # HiGHS takes no quadratic costs beside integers

    def at_times(self, chance=0.3):
        return self.random.random() < chance

    def varying(self, low, high):
        return self.draw(low, high, SNAPSHOTS if self.at_times(0.4) else None)

    def now_and_then(self, values, usual):
        return np.where(self.random.random(SNAPSHOTS) < 0.3, values, usual)

    def bus(self):
        return str(self.random.choice(["2", "1", "far"]))

    def add(self, kind, name, always, **at_times):
        if "marginal_cost_quadratic" in at_times and (self.commits or np.ndim(at_times.get("marginal_cost"))):
            del at_times["marginal_cost_quadratic"]
        at_times |= {"active": self.at_times(0.6), "capital_cost": 9, "build_year": 2050, "lifetime": 1}
        self.n.add(kind, name, **(always | {name: value for name, value in at_times.items() if self.at_times()}))

    def grid(self):
        """Its one branch has no losses. A dump at each bus keeps stores from charging and discharging at once."""
        n, buses = self.n, ["2", "1", "far"]
        n.add("Bus", buses, v_nom=380)
        n.add("Carrier", ["coal", "water"], co2_emissions=[0.3, 0])
        kind, x = ("Line", 0.5) if self.at_times(0.6) else ("Transformer", 1e-4)
        self.add(kind, "tie", {"bus0": "1", "bus1": "far", "x": x, "s_nom": 30}, s_max_pu=self.varying(0.3, 1))
        n.add("Generator", [f"dump {bus}" for bus in buses], bus=buses, p_nom=500, sign=-1)
        sign = 1e-3 if self.commits else 1  # HiGHS misses a quadratic optimum by more where outputs are in kW
        n.add(
            "Generator",
            [f"last {bus}" for bus in buses],
            bus=buses,
            p_nom=400 / sign,
            sign=sign,
            marginal_cost=200 * sign,
        )
        n.add("Load", "town", bus="2", p_set=self.draw(20, 150, SNAPSHOTS))
        for name in ("works", "farm"):
            load = {"bus": self.bus(), "p_set": self.varying(5, 40), "active": self.at_times(0.8)}
            n.add("Load", name, sign=1 if self.at_times(0.2) else -1, **load)

    def generators(self):
        draw, whole = self.draw, self.random.integers
        for name in ("gas", "Gas", "7"):
            unit = {"bus": self.bus(), "p_nom": 80, "marginal_cost": draw(10, 40), "committable": self.commits}
            unit |= {"p_min_pu": 0.3, "carrier": "coal", "up_time_before": whole(3) if self.commits else 1}
            unit |= {f"min_{state}_time": whole(4) for state in ("up", "down")}
            if self.at_times(0.5):
                for way, switch in (("up", "start_up"), ("down", "shut_down")):
                    ramp = draw(0.5, 0.8)
                    unit |= {f"ramp_limit_{way}": ramp, f"ramp_limit_{switch}": draw(0.45, ramp)}
            self.add(
                "Generator", name, unit,
                p_min_pu=self.varying(0, 0.4), p_max_pu=self.now_and_then(draw(0, 0.3) * self.commits or 0.5, draw(0.6, 1.2)),
                p_set=self.now_and_then(self.random.choice([0, 34]), np.nan), p_init=draw(10, 70),
                down_time_before=whole(3), marginal_cost=self.varying(5, 60), marginal_cost_quadratic=0.1,
                stand_by_cost=draw(0, 200), start_up_cost=draw(0, 500), shut_down_cost=draw(0, 200),
                efficiency=draw(0.3, 0.6), e_sum_min=draw(0, 200) * self.hours, e_sum_max=draw(400, 900) * self.hours,
                p_nom_max=9, control="PV", q_set=3, weight=2,
            )  # fmt: skip
        river = {"bus": self.bus(), "p_nom": 60, "p_max_pu": draw(0, 1, SNAPSHOTS), "carrier": "water"}
        self.add("Generator", "river", river, ramp_limit_up=0.2, ramp_limit_down=0.6, p_init=20, p_min_pu=-0.1)
        buyer = {"bus": self.bus(), "p_nom": 10, "sign": -1, "marginal_cost": -self.varying(10, 60)}
        self.add("Generator", "buyer", buyer, ramp_limit_up=0.3, p_init=2)

    def link(self, name, bus0, bus1, **more):
        link = {"bus0": bus0, "bus1": bus1, "p_nom": 40, "efficiency": 0.9}
        if self.at_times(0.2):
            link["p_nom"] = np.inf
        elif self.at_times(0.2):
            link |= {"ramp_limit_up": 0.2, "ramp_limit_down": 0.3, "p_init": 5}
        series = {"p_max_pu": self.varying(0.2, 1), "efficiency": self.varying(0.7, 1)}
        if np.isfinite(link["p_nom"]):
            series |= more
        costs = {"marginal_cost": self.varying(0, 5), "marginal_cost_quadratic": 0.05, "start_up_cost": 5}
        self.add("Link", name, link, **series, **costs)

    def stores(self):
        draw = self.draw
        for name in ("pumps", "lake"):
            unit = {"bus": self.bus(), "p_nom": 15, "max_hours": draw(0.5, 3)}
            if self.at_times(0.6):
                unit["inflow"] = self.varying(0, 30)
            if self.at_times(0.4):
                unit |= {"cyclic_state_of_charge": True, "carrier": str(self.random.choice(["coal", "water"]))}
            self.add(
                "StorageUnit", name, unit,
                state_of_charge_initial=15 * unit["max_hours"] * self.random.choice([0.4, 1]),
                efficiency_store=self.random.choice([0, 0.9, 0.8]), efficiency_dispatch=0.8, standing_loss=0.05,
                marginal_cost=draw(0, 30), spill_cost=self.varying(0, 50), p_min_pu=-draw(0, 1), p_max_pu=draw(0.5, 1),
            )  # fmt: skip
        self.n.add("Bus", "cells", carrier="battery")
        self.link("charger", bus := self.bus(), "cells")
        self.link("inverter", "cells", bus)
        for name, bus in (("pumps", self.bus()), ("cells", "cells")):
            self.add(
                "Store", name, {"bus": bus, "e_nom": 20},
                e_min_pu=0.1, e_max_pu=0.8, e_initial=draw(0, 16), e_cyclic=True, standing_loss=0.02,
                marginal_cost=draw(0, 3), marginal_cost_quadratic=0.1,
            )  # fmt: skip

    def limits(self):
        for name, kind, counted in (("co2", "primary_energy", "co2_emissions"), ("CO2", "operational_limit", "water")):
            if self.at_times(0.5):
                sense = str(self.random.choice(["<=", "<=", ">=", "=="]))
                constant = self.draw(50, 300) * self.hours * (1.5 if sense == "<=" else 0.7)
                self.n.add(
                    "GlobalConstraint", name, type=kind, carrier_attribute=counted, sense=sense, constant=constant
                )


def random_network(seed):
    drawing = _Drawing(seed)
    drawing.grid()
    drawing.generators()
    drawing.link("link", "1", "2", p_min_pu=-drawing.varying(0, 1), p_set=drawing.now_and_then(6, np.nan))
    drawing.stores()
    drawing.limits()
    return drawing.n
