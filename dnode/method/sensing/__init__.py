"""What a node observed, behind one protocol. Start with observation.py, which defines it.

    observation   the protocol: how some sensors observe, and what they observed at one step
    cells         one reading of each sensor, raw or quantized
    scans         several readings of each sensor, of which at most one is the target's
    arrivals      arrival times, which count from an emission whose time is unknown
    sensor_set    a node's sensors before they read: what they may tell
    readings      a node's sensors after they have read: what they told

Filters, rules, bounds and selection use only the last two, and the `Traits`. So they never ask
which kind of observation they hold.
"""
