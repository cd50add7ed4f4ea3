"""Fitting a scenario's noise, calibration and motion to a recording with truth."""
