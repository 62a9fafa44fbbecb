"""What all pictures share: their fonts, and the check of what they are given."""

import inspect

import pytest
from support import ml, pairs_table

import bayespref as bp

PLOTS = [name for name in bp.__all__ if name.startswith("plot_")]


def scale_of(label):
    rows = ("a", label, "first", 1), ("a", label, "second", 3)
    return ml(bp.Scale(), bp.Pairs(pairs_table(*rows)))


@pytest.mark.filterwarnings("error:Glyph")
def test_a_label_takes_an_installed_font_that_has_its_letters():
    """matplotlib comes with a font that has this letter, but does not use it unasked."""
    ax = bp.plot_scale(scale_of("\N{MATHEMATICAL SCRIPT CAPITAL Z}"))
    ax.figure.canvas.draw()
    assert ["STIXGeneral" in label.get_fontfamily() for label in ax.get_yticklabels()] == [
        True,
        False,
    ]


def test_one_warning_names_the_fonts_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr("bayespref.plots.drawing._FALLBACK_FONTS", ())
    table = bp.datasets.table("analgesics").replace("Bayer", "绿茶 चाय")
    fit = bp.optimize(bp.Vector(), bp.Pairs(table), starts=1, seed=0)
    with pytest.warns(UserWarning, match="Install the Noto fonts") as said:
        bp.report(fit, tmp_path / "r")
    assert len([warning for warning in said if warning.category is UserWarning]) == 1


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_of_what_is_no_fit_says_so(name, analgesics):
    plot = getattr(bp, name)
    needed = [
        parameter
        for parameter in inspect.signature(plot).parameters.values()
        if parameter.default is parameter.empty
    ]
    with pytest.raises(TypeError, match="not Pairs"):
        plot(*[analgesics] * len(needed))
