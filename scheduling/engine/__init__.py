"""From a study and its scenarios to expected prices and a schedule."""
