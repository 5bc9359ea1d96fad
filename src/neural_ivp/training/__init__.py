"""The cost, and the optimisers that minimise it through Lightning."""
