"""Fusion rules: what a node contributes to the network's sum, and what it does with the total.

rule                   what every rule is to the node; start here
estimator              a filter with its bound, which every rule has
cf_dpf                 the paper's rule: a Gaussian factor from a local particle filter
line_of_sight          keeps that factor from moving the track where no reading sees it
kalman                 a Gaussian factor from linearised readings
exact                  the log-likelihood at every particle
adaptive               a polynomial, and the log-likelihood itself where that fits badly
likelihood_consensus   a polynomial alone
polynomial             the terms of those polynomials
no_fusion              nothing
"""
