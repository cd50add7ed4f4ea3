"""What a recording's readings say of their own model. A fit and a diagnosis both ask that.

The answer is found by maximum likelihood. Start with likelihood.py, which states the model, and
then read maximise.py.

    What is given, and what is sought
        recorded.py         a stretch of a recording: its readings, its motion and any truth
        parameters.py       the numbers that may be fitted
        channels.py         which readings each parameter bears on
        priors.py           each parameter's unit, limits and prior

    The likelihood
        likelihood.py       the model of a reading, and its likelihood under some parameters
        linearised.py       the readings as linear functions of the state, about a track
        linear_motion.py    the motion likewise
        linear_problem.py   the Kalman filter and smoother of that linear model

    Its maximum
        maximise.py         an `Estimate`, and the rounds that improve it
        scoring.py          the gradient and the information, for a step and for standard errors
        start.py            the first values, and the best estimate from several starts
        rough_tracks.py     the first tracks

    In clutter
        association.py      which readings are the target's, found in turn with the parameters
        scans.py            the probabilities within one kind's scans
        filtered_track.py   the first track, from a particle filter

These words have one meaning throughout.

    reading     what one sensor gave at one time, with a number for each of its outputs
    value       one of those numbers; but the argument `values` holds those of the parameters
    channel     one output of one sensor
    track       a Gaussian for the target's state at each step; None if there is a truth
    stated      as the scenario has it, before any fit
    nat         the unit of a natural logarithm of a likelihood

Besides the sources in method/__init__.py, this folder, the diagnosis and the fit cite:

    Celeux, Diebolt 1985            The SEM algorithm: a probabilistic teacher algorithm derived
                                    from the EM algorithm for the mixture problem
    García-Fernández et al. 2017    Iterated posterior linearization smoother
    Hausman 1978                    Specification tests in econometrics
    Liang, Zeger 1986               Longitudinal data analysis using generalized linear models
    Louis 1982                      Finding the observed information matrix when using the EM
                                    algorithm
    Miller, Dunson 2019             Robust Bayesian inference via coarsening
    Schwarz 1978                    Estimating the dimension of a model
"""
