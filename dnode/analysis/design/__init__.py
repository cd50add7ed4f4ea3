"""Designing a network with no filter: the bound along a path, maps of it, and placement.

A filter's bound averages the sensors' information over a cloud of particles. Here the target's
state is taken as known, so the information J of one step is a function of that state alone.

    information_field   J at any states, which all the rest is built on
    duty_cycle          how much each sensor counts in J, if it does not read at every step
    along               the bound's recursion along a given path
    maps                the bounds at each point of a `grid`
    placing             the layout that makes the bound least, from the request to the summary
    layouts             what a layout costs
    search, moves       how layouts are improved
    goal                the fewest sensors that reach an error
    placed              a layout as a scenario that runs, with the target on a `trial_path`
"""
