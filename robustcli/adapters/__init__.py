"""From a config to arrays, and from results to tables and warnings."""
