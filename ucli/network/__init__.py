"""Models one period's network: the AC OPF, its convex relaxation, and the DC approximation.

`formulation.py` assembles the OPF and its relaxation from the same named blocks. Symbols, all per unit:
    z       (w, c, s): w = |V|² per bus, c + js = V_from·conj(V_to) per pair of joined buses.
            Every power flow is linear in z, so the OPF and its relaxation share their rows.
    output  P of every unit above its Q
    cut     price·output ≥ level, which the network demands of the units in one period
"""
