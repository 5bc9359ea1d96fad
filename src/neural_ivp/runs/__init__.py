"""What lets a run be stopped and taken up again: its record, its checkpoint and the signals."""
