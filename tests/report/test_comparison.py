"""Two runs side by side."""

import json

from tests.support import write_study


def test_a_tested_schedule_is_compared_as_a_check_which_has_no_options(cli, tmp_path):
    cli("solve", write_study(tmp_path, load="scale\n1"), "--gap", 2)
    cli("feasibility", "--id", 1)
    differences = json.loads(cli("report", 1, "--compare", 2, "--json").out)["comparison"]["input"]
    assert differences == [{"what": "method", "first": "hybrid", "second": "check"}]
