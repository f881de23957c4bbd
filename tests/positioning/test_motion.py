import pytest

from vlp_positioning import Prediction
from vlp_positioning.ellipse import Ellipse
from vlp_positioning.integrity.conditions import AS_SURVEYED
from vlp_positioning.integrity.motion import Motion, Move
from vlp_positioning.solver.gauss_newton import Solution

HERE = Prediction((0.0, 0.0), ((1e-4, 0.0), (0.0, 1e-4)))


def at(x_m, sd_m=0.02):
    return Solution((x_m, 0.0), Ellipse(sd_m**2, 0.0, sd_m**2), AS_SURVEYED, [], None, 0.0, 0.0)


@pytest.mark.parametrize(
    ("x_m", "gap_s", "prediction", "move"),
    [
        (0.15, 0.05, None, Move.DRIVEN),
        (0.75, 0.05, None, Move.RARE_JUMP),
        (0.75, 0.30, None, Move.DRIVEN),
        (9.00, 2.00, None, Move.USUAL_JUMP),
        (0.15, 0.05, HERE, Move.SLIPPED),
        (0.75, 0.05, HERE, Move.RARE_JUMP),
    ],
)
def test_a_move_is_judged_by_the_top_speed_and_the_wheels(x_m, gap_s, prediction, move):
    assert Motion(2.5).judge(at(0), Move.DRIVEN, at(x_m), gap_s, prediction)[0] is move


@pytest.mark.parametrize("prediction", [None, HERE])
def test_a_vague_place_cannot_jump_for_free(prediction):
    move, nats = Motion(2.5).judge(at(0), Move.DRIVEN, at(0.75, sd_m=0.4), 0.05, prediction)
    assert move is Move.RARE_JUMP
    assert nats > 2


def test_wheels_that_keep_slipping_count_for_less():
    motion, costs = Motion(2.5), []
    for _ in range(5):
        move, nats = motion.judge(at(0), Move.DRIVEN, at(0.13), 0.05, HERE)
        motion.note(move)
        costs.append(nats)
    assert costs[-1] < costs[0] / 2
