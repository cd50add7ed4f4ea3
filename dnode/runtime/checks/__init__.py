"""Whether the tracking can be taken at face value. Studies and live nodes share these checks.

check.py has the protocol, and suite.py the one list of them.
"""
