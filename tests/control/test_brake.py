"""The brake by itself. test_governor.py has it in a closed loop."""

from ecu.control.brake import Brake

SHARES = {0.25: 0.83, 0.65: 0.5, 2.5: 0.16}  # of a cut to black, by the die's time constant


def allowed_k(overs_k, die_s, headed_k=3.0, period_s=0.125):
    """`headed_k` is where a cut to black is headed, over the target."""
    brake, timing = Brake(), {"period_s": period_s, "die_s": die_s, "step_s": 0.1}
    return [brake.allowed_k(over_k, headed_k, SHARES[die_s], **timing) for over_k in overs_k]


def test_one_reading_a_step_higher_is_overlooked_and_a_run_of_them_is_not():
    assert min(allowed_k([-0.65, 0.35, -0.65] * 10, die_s=2.5)) > 3
    assert allowed_k([-0.65] + [0.35] * 15, die_s=2.5)[-1] < 1


def test_a_quicker_die_leaves_less_room():
    assert allowed_k([-1], 2.5) > allowed_k([-1], 0.65) > allowed_k([-1], 0.25)


def test_a_reading_is_taken_at_its_word_when_much_may_be_hidden_or_the_next_one_is_far_off():
    rise = [-0.7, 0.3]
    assert allowed_k(rise, 0.65, headed_k=1.5)[-1] > 1
    assert allowed_k(rise, 0.65, headed_k=5)[-1] == allowed_k(rise, 0.65, headed_k=1.5, period_s=1)[-1] < 0


def test_a_reading_far_over_the_target_pulls_the_array_back_at_once():
    assert allowed_k([-2, 1.6], die_s=2.5)[-1] < -1
