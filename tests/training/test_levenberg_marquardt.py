import numpy as np

import neural_ivp


def test_trains_all_weights_and_rho_to_five_digits():
    solution = neural_ivp.solve(
        "harmonic",
        optimiser="levenberg_marquardt",
        system={"time": [0, 5], "initial": {"q": 0, "q_dot": 1}},
        epochs=100,
        N_T=48,
        width=16,
    )
    t = np.linspace(0, 5, 200)
    assert solution.status == "converged"
    assert np.abs(solution(t)[:, 0].numpy() - np.sin(t)).max() < 1e-5
    assert solution._trajectory.networks["q"].log_rho.ne(0).all()


def test_early_stop_ends_once_within_tolerance():
    options = {"optimiser": "levenberg_marquardt", "N_T": 48, "width": 16, "tolerance": 1e-2}
    solution = neural_ivp.solve("pendulum", early_stop=True, system={"time": [0, 4]}, **options)
    assert solution.status == "converged"
    assert solution._result.epochs < 200
