"""A study's region cache: making it, matching it to the study, describing it and checking it."""
