"""Files → DuckDB → pandera: the only place that reads input or runs SQL."""
