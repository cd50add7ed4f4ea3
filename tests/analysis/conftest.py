import pytest


@pytest.fixture
def brief_search(monkeypatch):
    """Every stage of the search, but from one random start. For tests that need no best layout."""
    monkeypatch.setattr("dnode.analysis.design.search._MOST_STARTS", 1)
    monkeypatch.setattr("dnode.analysis.design.search._SWEEPS", 1)
