"""The paper's result figures, drawn from saved runs."""
