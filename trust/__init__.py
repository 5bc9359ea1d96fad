"""A seeded campaign that tests the solver's verdicts against independent truths."""
