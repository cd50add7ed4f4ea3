"""The fit of a recording that has no truth. Start with from_readings.py.

    from_readings.py        the steps, and the smoothed track that stands in for a truth
    maximum_likelihood.py   which parameters the readings call for, and their values
    noise.py                those values as the noise and the drift of each output
    standard_errors.py      how well the readings have told each value
    undetermined.py         what they could not tell, in words

The parameters are those of ../../inference/parameters.py. Each is a change to what the scenario
states, so a value of 0, or a parameter that is not free, means "as given".
"""
