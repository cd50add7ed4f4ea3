"""The fit of a recording that has a truth. Start with against_truth.py.

against_truth.py    the steps, for each output of each kind, and then for the motion
noise.py            the loop that tells inliers from outliers, around the next two
biases.py           each sensor's offset and slope
sigmas.py           each sensor's sigma
shrinkage.py        how far a sensor's own value is believed, against that of its kind
shared_drift.py     drifts that several sensors have in common
balance.py          a kind that repeats its errors, beside one that does not
motion.py           target.noise, from the truth itself
"""
