"""Other libraries' names for a time limit are pointed to the limit that they mean."""

import pytest
from support import BOX, sphere

from skde import JADE, DESearchCV, minimize

OF_THE_RUN = ["time_budget", "time_limit", "timelimit", "max_runtime_secs", "maxtime", "deadline"]
OF_ONE_EVALUATION = ["per_run_time_limit", "max_eval_time_mins", "trial_timeout", "timeot"]


@pytest.mark.parametrize("name", OF_THE_RUN + OF_ONE_EVALUATION)
def test_a_time_limit_under_another_name(name):
    meant = "max_time" if name in OF_THE_RUN else "timeout"
    for call, arguments in [
        (DESearchCV, (None, {})),
        (minimize, (sphere, BOX)),
        (JADE(BOX).fit, (sphere,)),
    ]:
        with pytest.raises(TypeError, match=f"Did you mean '{meant}'"):
            call(*arguments, **{name: 600})
    with pytest.raises(TypeError, match="an optimizer's fit, max_time limits the whole run"):
        JADE(BOX, **{name: 600})
