"""Figures print users' text as it is, and no markup of their own."""

import pytest

from dnode.common.plotting import figure


@pytest.mark.parametrize("limits", [(0.002, 300), (0.2, 0.7), (0.5, 4)])
def test_logarithmic_axes_have_plain_numbers(tmp_path, limits):
    with figure([tmp_path / "plot.png"], (4, 3)) as drawing:
        axes = drawing.subplots()
        inset = axes.inset_axes((0.5, 0.5, 0.4, 0.4))
        for each in (axes, inset):
            each.set(yscale="log", ylim=limits, title=r"$\nonsense$")
    for each in (axes, inset):
        labels = [label for label in each.get_yticklabels(which="both") if label.get_text()]
        assert len(labels) > 1
        assert [x.get_text() for x in labels] == [f"{x.get_position()[1]:g}" for x in labels]
    assert not axes.title.get_parse_math()
