"""One period's network: the AC OPF, its convex relaxation, and the DC approximation.

Symbols, all per unit:
    x       voltage angles and magnitudes
    z       (w, c, s): w = |V|² per bus, c + js = V_from·conj(V_to) per pair of joined buses.
            Every power flow is linear in z, so the OPF and its relaxation share their matrices.
    output  P of every unit above its Q; the solvers see it as a sum of blocks, one per piece of its cost
    cut     price·output ≥ level, which the network demands of the units in one period
"""
