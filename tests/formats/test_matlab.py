import numpy as np
import pytest

from ucli import InputError
from ucli.formats.matpower.matlab import evaluate


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mpc.a = [1, 2,3; 4 5 6,];", [[1, 2, 3], [4, 5, 6]]),
        ("mpc.a = [1 2 % it's ]; a comment\n3 4];", [[1, 2], [3, 4]]),
        ("mpc.a = [1 2\n%{\n9 9\n  %{\n8 8\n  %}\n7 7\n%}\n3 4];", [[1, 2], [3, 4]]),
        ("mpc.a = [1 2 ... more\n 3; 4 5...\n 6];", [[1, 2, 3], [4, 5, 6]]),
        ("mpc.a = [Inf -Inf inf];", [[np.inf, -np.inf, np.inf]]),
        ("mpc.a = [1 -2 +3];", [[1, -2, 3]]),
        ("mpc.a = [1 - 2, 1-2, 1- 2];", [[-1, -1, -1]]),
        ("mpc.a = [12/sqrt(4) -50/4 (1+1)*3 -2^2 2^-1];", [[6, -12.5, 6, -4, 0.5]]),
        ("mpc.a = [1e3 1D2 .5 5.];", [[1000, 100, 0.5, 5]]),
        ("mpc.a = [1 2]';", [[1], [2]]),
        ("x = 2; mpc.a = [x (3)];", [[2, 3]]),
        ("mpc.a = [1 2]; mpc.a = [mpc.a; 3 4];", [[1, 2], [3, 4]]),
        ("mpc.a = [1 2; 3 4]; mpc.a(end, 1:2) = 0;", [[1, 2], [0, 0]]),
        ("mpc.a = [1 2 6]; define_constants; mpc.a(:, PD) = mpc.a(:, PD) / 3;", [[1, 2, 2]]),
        ("[~, ~, R] = idx_brch; mpc.a = [1 2 6]; mpc.a(:, [1, R]) = mpc.a(:, [1 R]) .* 2;", [[2, 2, 12]]),
        ("mpc.a = 1; f = 0;\nif f\n mpc.a(end, 1) = find(x);\n if 1, y = 2; end\nelse\n mpc.a = 3;\nend", [[3]]),
        ("if 1\n mpc.a = 1;\nelse\n mpc.a = 2;\nend", [[1]]),
        ("function s = c()\ns.a = 1;\nreturn;\ns.a = 2;", [[1]]),
        ("mpc.a = 1; b = mpc.a; b(1, 1) = 5; disp('done; really')", [[1]]),
    ],
)
def test_is_read_as_matlab_reads_it(text, expected):
    np.testing.assert_array_equal(evaluate("c.m", text)["a"], expected)


def test_cell_arrays_keep_quotes_and_percent_signs():
    assert evaluate("c.m", "mpc.n = {'it''s 5%' 'CT';\n\"b\", 'x'};")["n"] == [["it's 5%", "CT"], ["b", "x"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mpc.a = 1;\nsystem('touch made');", "line 2: 'system' is not data"),
        ("mpc.a = 1;\n\nmpc = scale_load(2, mpc);", "line 3: 'scale_load' is not data"),
        ("for i = 1:3\nmpc.a = i;\nend", "line 1: 'for' is not data"),
        ("mpc.a = [1 2;\n3];", "line 2: this row has 1 values, the rows above have 2"),
        ("\nmpc.a = [1 2;\n3 4", "line 2: the bracket opened here is never closed"),
        ("mpc.a = [1 2]; mpc.a(3, 1) = 0;", "not a whole number from 1 to 1"),
        ("mpc.a = [1 2; 3 4]; mpc.a(1, :) = [];", "cannot assign"),
        ("mpc.a = [1 2; 3 4] * [1 2; 3 4];", "cannot evaluate '\\*'"),
        ("function [baseMVA, bus, gen, branch] = old", "version 1"),
        ("mpc.a = " + "(" * 5000, "nested too deeply"),
        ("a = [1 1];" + "a = [a a];" * 40, "compute more than"),
        ("a = 1; mpc.a = a; mpc = a;", "whole struct"),
    ],
)
def test_anything_else_is_refused_by_line(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        evaluate("c.m", text)
    assert list(tmp_path.iterdir()) == []
