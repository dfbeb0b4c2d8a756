import numpy as np
from scipy import sparse

from ucli.units import highs
from ucli.units.linear import Dive, LinearProgram, Rows


def test_a_dive_ends_whole_though_highs_gives_up_on_a_basis(monkeypatch):
    """Three like units must give 1.5 between them. The second solve fails until its basis is thrown away."""
    rows = Rows(sparse.csr_array(np.ones((1, 3))), np.array([1.5]), np.array([np.inf]))
    program = LinearProgram(cost=np.array([1.0, 2, 3]), low=np.zeros(3), high=np.ones(3), rows=rows)
    run, answers = highs._Solver.run, iter([None, highs.Ending.kUnknown, highs.Ending.kUnknown])
    monkeypatch.setattr(highs._Solver, "run", lambda solver: next(answers, None) or run(solver))
    assert highs.dive(Dive(program, np.arange(3), np.zeros(3, dtype=int), None), 10).tolist() == [1, 1, 0]
