"""Train all weights on the whole interval, as the paper does."""
