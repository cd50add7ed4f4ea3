"""What a recording's readings say of their own model. A fit and a diagnosis both ask that.

Read likelihood.py, and then maximise.py. This folder, the diagnosis and the fit cite:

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
