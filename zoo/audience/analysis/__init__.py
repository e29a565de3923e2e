"""What a fit says about shows and schedules."""
