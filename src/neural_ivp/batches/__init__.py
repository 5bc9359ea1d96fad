"""Many members of one problem, solved side by side in blocks."""
