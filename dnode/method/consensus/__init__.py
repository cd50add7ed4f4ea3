"""Agreement between neighbours: sums and elections, with no I/O of their own.

Each of N nodes holds a term x_i (runs, width), and all need the sum of the terms. Average consensus
gives each node their mean, which it multiplies by N.

    plan        chooses the method and its rounds, once, from the graph
    sums        gives a node its part in that plan: linear, robust or tree
    linear      rounds of weighted averaging, by one of the `schedules` that the `spectrum` allows
    robust      averaging that survives lost messages
    tree        an exact sum along a spanning tree
    codec       packs a message into few bits
    election    finds the best bid in the network, where a sum would not do
    radio       the buffers through which all of these talk
"""
