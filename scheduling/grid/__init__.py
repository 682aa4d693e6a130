"""The DC network, and the generators' cost curves."""
