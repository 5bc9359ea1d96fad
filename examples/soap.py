"""Compare Adam with SOAP on Hénon–Heiles. Needs `pip install pytorch_optimizer`."""

import time

import neural_ivp

OPTIMISERS = {
    "Adam": {"name": "adam"},
    "SOAP": {"name": "adam", "_target_": "pytorch_optimizer.SOAP", "weight_decay": 0.0},
}

if __name__ == "__main__":
    for name, optimiser in OPTIMISERS.items():
        for seed in range(3):
            started = time.process_time()
            solution = neural_ivp.solve(
                "henon", optimiser=optimiser, epochs=1500, width=32, N_T=128, seed=seed
            )
            seconds = time.process_time() - started
            print(f"{name}, seed {seed}: error {solution.reference_error:.1e} in {seconds:.0f} s")
