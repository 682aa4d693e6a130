"""What users call: the scheduler, horizons of intervals, and a first study for a case."""
