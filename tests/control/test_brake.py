"""The brake by itself. test_governor.py has it in a closed loop."""

from ecu.control.brake import Brake

HIDDEN_K = 3.0  # where a cut to black is headed, over the target


def allowed_k(overs_k, die_s, period_s=0.125):
    brake = Brake()
    return [brake.allowed_k(over_k, HIDDEN_K, period_s, die_s, 1.0) for over_k in overs_k]


def test_one_reading_a_step_higher_is_overlooked_and_a_run_of_them_is_not():
    assert min(allowed_k([-0.65, 0.35, -0.65] * 10, die_s=2.5)) > HIDDEN_K
    assert allowed_k([-0.65] + [0.35] * 15, die_s=2.5)[-1] < 1.5


def test_a_quicker_die_and_a_slower_sensor_leave_less_room():
    assert allowed_k([-1], 2.5) > allowed_k([-1], 0.25) > allowed_k([-1], 0.25, period_s=1)


def test_a_reading_far_over_the_target_pulls_the_array_back_at_once():
    assert allowed_k([-2, 1.6], die_s=0.25)[-1] < -1
