"""`dnode fit`: the noise, calibration and motion that suit a recording.

Start with command.py, whose `fit_scenario` takes a scenario through every step. There are two ways
to fit, and each has a folder:

    with_truth      measures each value from the readings' residuals against the truth
    without_truth   maximises the likelihood of the readings, with the track integrated out

Both return a `Fitted`, so read fitted.py next. The steps around the fit itself are, in order:

    usable.py       the recording, and which of its readings a fit can use
    scenarios.py    the user's scenario with the fitted values in it
    prior.py        target.mean and target.std for that scenario
    held_out.py     the score: each block of the recording is tracked with a fit of the others
    cautions.py     what to warn of
    summary.py      what summary.json holds
    plot.py         residuals.png

These serve several of the above:

    fitted.py       what a fit has found, and the keys and table rows that follow from it
    residuals.py    the readings less what their model gives on a path
    correlation.py  how much of the noise drifts, and for how long, from its autocorrelation
    chance.py       when a difference in the residuals counts as more than chance
    evidence.py     when the likelihood calls for a further parameter
    rounding.py     the digits that are written

A kind is a group of sensors that share a model and its keys. An output is one of the numbers in a
reading, such as the range of a range and a bearing. Each output of each kind has its own noise.
The likelihood comes from ../inference, which also lists the sources that are cited here, and the
search for mistakes in the user's files from ../diagnosis.
"""
