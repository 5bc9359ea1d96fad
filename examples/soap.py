"""Compare Adam with SOAP on Hénon–Heiles. Needs `pip install pytorch_optimizer`."""

import time

import neural_ivp

OPTIMISERS = {
    "Adam": {"name": "adam"},
    "SOAP": {"name": "adam", "_target_": "pytorch_optimizer.SOAP", "weight_decay": 0.0},
}

if __name__ == "__main__":
    for name, epochs in (("Adam", 5000), ("SOAP", 5000), ("Adam", 15_000)):
        for seed in range(3):
            started = time.process_time()
            solution = neural_ivp.solve(
                "henon", optimiser=OPTIMISERS[name], epochs=epochs, width=32, N_T=128, seed=seed
            )
            seconds = time.process_time() - started
            print(
                f"{name}, {epochs} epochs, seed {seed}: error {solution.reference_error:.1e}, "
                f"{solution.status}, {seconds:.0f} s",
                flush=True,
            )
