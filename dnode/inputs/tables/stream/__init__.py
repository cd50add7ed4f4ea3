"""Readings that come line by line: from bytes to `lines`, to `rows`, to `steps`.

Rows are `held` until their step is settled. They are grouped by the rules of a recording, with
`habits` that are estimated from the rows so far.
"""
