"""What a run shows and leaves behind: progress, files, figures, a page, and W&B."""
