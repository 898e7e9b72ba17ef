"""Users' files in, values out: YAML, scenarios, maps and queries."""
