import subprocess
import sys

from rarecli.solvers.stability import instability_reason
from tests.solvers.questions import INF, ou, steady, tandem


def verdict(model):
    return instability_reason(steady(model, "x1 >= 5"))


def test_feedback_counts_towards_the_load():
    network = {"kind": "jackson", "arrival": [1, 0], "routing": [[0, 1], [0.5, 0]]}
    assert "queue 2 is overloaded" in verdict({**network, "service": [3, 2]})
    assert verdict({**network, "service": [3, 2.01]}) is None
    assert verdict({**network, "service": [3, 1.1], "servers": [1, 2]}) is None


def test_a_finite_buffer_may_shield_the_queue_behind_it():
    assert verdict(tandem(3, [1, 2], capacity=[5, INF])) is None
    assert "queue 1" in verdict(tandem(3, [1, 2], capacity=[INF, 5]))


def test_only_an_unstable_euler_step_gets_advice_on_dt():
    assert verdict(ou(50, dt=0.039)) is None
    assert "`dt` below 0.04" in verdict(ou(50, dt=0.05))
    for rate in (0, -1):
        assert "unstable" in verdict(ou(rate))
        assert "dt" not in verdict(ou(rate))


def test_stability_sampling_and_refusal_do_not_import_scipy():
    light = ("stability", "closed_form.stationary_sampling", "refusal")
    modules = ", ".join(f"rarecli.solvers.{name}" for name in light)
    code = f"import sys, {modules}; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
