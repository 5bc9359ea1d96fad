"""From Hydra's groups and overrides to checked settings and a problem. Nothing here needs torch."""
