import numpy as np
import pytest

from fullchip.correct.fragments.edges import Kind
from fullchip.correct.opc.controllers import SAFE_FEEDBACK, SMALL_FEEDBACK, Dynamic, controller_for, feedback_for
from fullchip.recipe.files import load_recipe


def test_the_law_is_continuous_and_undoes_the_sensitivity():
    assert abs(np.diff(feedback_for(np.linspace(-2, 6, 8001)))).max() < 0.002
    expected = [SAFE_FEEDBACK, SAFE_FEEDBACK, SMALL_FEEDBACK - 1, SMALL_FEEDBACK - 0.25]
    assert feedback_for(np.array([-1.0, 0, 1, 4])) == pytest.approx(expected)


def test_the_table_goes_by_kind_and_iteration_and_its_last_entry_holds():
    table = {"line_end": [-0.1, -0.2, -0.3], "corner": [-0.4], "run": [-0.5, -0.6]}
    recipe = load_recipe("arfi-metal", {"opc.controller": "table", "opc.feedback_table": table})
    controller = controller_for(recipe, np.array([Kind.LINE_END, Kind.CORNER, Kind.RUN]))
    rows = [controller(iteration, np.zeros(3), np.ones(3), True).tolist() for iteration in (0, 1, 9)]
    assert rows == [[-0.1, -0.4, -0.5], [-0.2, -0.4, -0.6], [-0.3, -0.4, -0.6]]


def second_feedback(first_errors_nm, undisturbed):
    """After a move of 5 nm that added 10 and 20 nm to two errors."""
    controller, errors = Dynamic(0.6, search_nm=30), np.full(2, float(first_errors_nm))
    controller(0, np.zeros(2), errors, True)
    return controller(1, np.full(2, 5.0), errors + np.array([10, 20]), undisturbed)


def test_dynamic_feedback_learns_each_fragments_sensitivity():
    assert second_feedback(-15, True) == pytest.approx(feedback_for(np.array([2.0, 4.0])), abs=0.01)


def test_dynamic_feedback_learns_nothing_where_no_edge_was_found():
    assert second_feedback(-30, True) == pytest.approx(SAFE_FEEDBACK)


def test_dynamic_feedback_halves_a_step_that_leapt_over_the_edge():
    controller, move_nm, steps_nm = Dynamic(0.6, search_nm=30), np.zeros(1), []
    for iteration, error_nm in enumerate(np.array([[-30.0], [30.0], [-30.0]])):
        steps_nm.append((controller(iteration, move_nm, error_nm, True) * error_nm).item())
        move_nm = move_nm + steps_nm[-1]
    assert steps_nm == pytest.approx([12, -6, 3], abs=0.4)


def test_dynamic_feedback_learns_less_when_other_things_have_changed():
    assert SAFE_FEEDBACK > second_feedback(-15, False)[0] > second_feedback(-15, True)[0]


def test_dynamic_feedback_stays_stable_for_the_stiffest_answer_seen():
    controller = Dynamic(0.6, search_nm=30)
    for iteration, (move, error) in enumerate([(0, -20), (5, 5), (1, 1)]):  # sensitivities of 5, then 1
        (feedback,) = controller(iteration, np.array([move], float), np.array([error], float), True)
    assert -2 / 5 < feedback < -1 / 5
