"""A whole partition made usable: evaluated at many points, saved, and exported as C."""
