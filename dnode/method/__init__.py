"""The method: distributed tracking from quantized readings, and its Cramér-Rao bound.

This part can be read alone. It opens no file, calls no MPI and reads no scenario; only its error
messages name the scenario key that mends the fault. Start with node/node.py, whose `step` is the
whole algorithm, and go down from there:

    node        one processing node: its seven steps, its message, and which sensors it wakes
    fusion      what a node contributes to the network's sum, and what it does with the total
    bounds      the recursions of the Fisher information matrix (FIM)
    consensus   sums and elections between neighbours
    filters     the particle filter, the cubature Kalman filter and the smoother
    sensing     what a node observed: cells, scans or arrival times, behind one protocol
    models      motion, sensors, quantizers and the likelihood of a reading
    kernels     the inner loops, compiled

The model, at step k and for sensor i, is

    x(k+1) = f(x(k)) + w,   w ~ N(0, Q)             the state x starts with the position p
    z_i = h_i(x) + sigma_i(x) n,   n ~ N(0, 1)      the raw reading; a share of them are outliers
    y_i = the cell [lower, upper) that holds z_i    the quantized reading

F is the Jacobian of f, L a FIM about the state, J the information that readings add to it, and P
a covariance. A prime is the transpose.

Shapes are written with these axes. The first is always `runs`, and nothing may mix its rows.

    runs        Monte Carlo runs that are stepped together
    states      the entries of x
    read        the leading states that some reading depends on: `states_read`
    particles   always the last axis, so that loops over it vectorise
    slots       the sensors that a node may wake at one step
    outputs     the numbers in one reading; a channel is one output of one slot
    readings    those that one sensor gives at one step: one, or a scan padded with NaN

"The paper" is Mohammadi, Asif, Zhong and Premkumar, Distributed Computation of the Conditional
PCRLB for Quantized Decentralized Particle Filters, and Results and Lemmas have its numbers. Other
sources are cited by author and year. What cites none is in any textbook, or is our own.

    Arasaratnam, Haykin 2009        Cubature Kalman filters
    Arulampalam et al. 2002         A tutorial on particle filters for online nonlinear/non-Gaussian
                                    Bayesian tracking
    Bar-Shalom et al. 2001          Estimation with Applications to Tracking and Navigation
    Bar-Shalom, Tse 1975            Tracking in a cluttered environment with probabilistic data
                                    association
    Bierman 1973                    Fixed interval smoothing with discrete measurements
    Cappé et al. 2008               Adaptive importance sampling in general mixture classes
    Chu et al. 2004                 Structure-preserving algorithms for periodic discrete-time
                                    algebraic Riccati equations
    Cornuet et al. 2012             Adaptive multiple importance sampling
    Del Moral et al. 2006           Sequential Monte Carlo samplers
    Fearnhead, Clifford 2003        On-line inference for hidden Markov models via particle filters
    Hadjicostis et al. 2015         Robust distributed average consensus via exchange of running
                                    sums
    Hlinka et al. 2012              Likelihood consensus and its application to distributed particle
                                    filtering
    Mardia 1970                     Measures of multivariate skewness and kurtosis with applications
    Max 1960                        Quantizing for minimum distortion
    Musso et al. 2001               Improving regularised particle filters
    Page 1954                       Continuous inspection schemes
    Rauch et al. 1965               Maximum likelihood estimates of linear dynamic systems
    Šimandl et al. 2001             Filtering, predictive, and smoothing Cramér-Rao bounds for
                                    discrete-time nonlinear dynamic systems
    Sittler 1964                    An optimal data association problem in surveillance theory
    Steele et al. 2014              Fast splittable pseudorandom number generators
    Tichavský et al. 1998           Posterior Cramér-Rao bounds for discrete-time nonlinear
                                    filtering
    Tierney 1994                    Markov chains for exploring posterior distributions
    Weiser, Zarantonello 1988       A note on piecewise linear and multilinear table interpolation
                                    in many dimensions
    Xiao, Boyd 2004                 Fast linear iterations for distributed averaging
    Zuo et al. 2011                 Conditional posterior Cramér-Rao lower bounds for nonlinear
                                    sequential Bayesian estimation
"""
