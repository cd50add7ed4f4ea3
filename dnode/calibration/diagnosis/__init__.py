"""Why a filter and its readings disagree, and the key that would mend it.

Each possible cause is a hypothesis about the recording. It is fitted by ../inference, and the
hypotheses are compared by their likelihoods. Start with hypotheses.py, which says how, and then
read causes.py. docs/causes.md has the same for users.

    Choosing
        hypotheses.py       how a hypothesis is scored, and how the best of many is found
        causes.py           the causes in a recording, one on top of another; a fit asks this
        troubled_study.py   what a study asks: those causes, and then its settings

    The hypotheses
        mistakes.py         the files mean something else: units, angles, the model, two names
        kind_faults.py      a whole kind has biases, a scale, or another path loss
        sensor_faults.py    one sensor is misplaced, biased, noisy or broken
        truth_faults.py     the truth has another clock or another origin

    The settings, which a fit would simply measure
        settings.py         the prior, sigma, outliers, clutter and target.noise
        simulated_path.py   those that a simulation's target.path can be at odds with

    advice.py has the wording that several causes share.
"""
