"""The tables that users bring and take away: sensors, readings, truth and CSV results."""
