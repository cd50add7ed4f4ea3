"""The particle filter, the cubature Kalman filter, and Gaussians that stand for clouds.

Start with particle.py, which says how the others serve it.

    problem       what every filter is given, and what its update returns
    particle      the particle filter: predict, update and resample
    weighting     the first stage of its update, and usually the only one
    routing       which runs need a further stage, and which stage that is
    tempering     the stage for a sharp likelihood, where the posterior has one peak
    search        the stage for a posterior with several peaks, or one that no particle hits
    trials        how those two stages ask for the likelihood at new particles
    resampling    new particles for a cloud whose weights have grown uneven
    clouds        the weighted particles of some runs, with their moments
    mixture       Gaussian mixtures, for clouds that one Gaussian does not describe
    sigma_point   the cubature Kalman filter
    lost_track    noticing that a filter has lost the target
    normaliser    the density of a step's readings, where the update does not give it
    smoother      going back from the last step to the first
"""
