"""Studies: a case, its areas and interfaces, and what is uncertain in it."""
