import io
import warnings

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rsgbm
from rsgbm.presentation import (
    COLORS,
    PLUS_MINUS,
    Report,
    against_paper,
    by_strike,
    literal,
    panels,
    plot_fit_test,
    plot_regimes,
    prices_from,
    published,
    say,
    tables,
)
from rsgbm.presentation import report as report_module

HOSTILE = r"=A1&<b>$\input{x}_%$"


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.delenv("RSGBM_OUTPUT")
    monkeypatch.setattr(report_module, "display", lambda bundle, **_: bundles.append(bundle))
    with mpl.rc_context(), warnings.catch_warnings():
        yield bundles


def test_names_stay_text_in_csv_latex_and_html(tmp_path, shown):
    frame = pd.DataFrame({HOSTILE: [HOSTILE], "x": [-1.5]}, pd.Index(["@a"], name="+b"))
    Report(tmp_path).table("t", frame, HOSTILE, decimals=2)
    say(HOSTILE)
    assert (tmp_path / "t.csv").read_text() == f"'+b,'{HOSTILE},x\n'@a,'{HOSTILE},-1.5\n"
    escaped = r"=A1\&$<$b$>$\$\textbackslash{}input\{x\}\_\%\$"
    source = (tmp_path / "t.tex").read_text()
    assert f"\\caption{{{escaped}}}" in source
    assert source.count(r"=A1\&$<$b$>$\$\textbackslash{}") == 3
    assert [bundle["text/html"].count("=A1&amp;&lt;b&gt;$") for bundle in shown] == [3, 1]


@pytest.mark.slow
def test_a_name_is_not_typeset_in_a_figure_and_files_repeat_exactly(tmp_path, shown):
    for folder in ("a", "b"):
        report = Report(tmp_path / folder)
        figure, (ax,) = panels((HOSTILE, "x", "y"))  # as a formula, this title cannot be parsed
        ax.semilogy([1, 2, 3], [1, 100, np.nan], label=HOSTILE)
        report.figure("f", figure)
    assert "100" in [label.get_text() for label in ax.get_yticklabels()]
    assert '"x": [1.0, 2.0, 3.0], "y": [1.0, 100.0, null]' in (tmp_path / "a/f.json").read_text()
    for name in ("f.png", "f.pdf", "f.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("ends", [(1.05, 1.25), (30, 70), (20, 5120), (0.05, 1e5)])
def test_a_logarithmic_axis_has_a_few_plain_labels(tmp_path, shown, ends):
    figure, (ax,) = panels(("", "x", "y"))
    ax.semilogx(ends, [0, 1])
    Report(tmp_path).figure("f", figure)
    labels = [float(text) for t in ax.get_xticklabels(which="both") if (text := t.get_text())]
    low, high = ax.get_xlim()
    assert 2 <= sum(low <= label <= high for label in labels) <= 10


def test_each_regime_keeps_its_curve_label_and_colour():
    _, (ax,) = panels(("", "x", "y"))
    plot_regimes(ax, [0, 1], [[1, 2], [3, 4]])
    drawn = [(line.get_label(), line.get_color(), list(line.get_ydata())) for line in ax.lines]
    assert drawn == [("regime 1", COLORS[0], [1, 3]), ("regime 2", COLORS[1], [2, 4])]


def test_every_row_is_shown_and_written():
    frame = pd.DataFrame({"x": np.arange(200) / 7})
    assert tables.to_html(tables.to_text(frame, 2)).count("<td>") == 200
    assert np.allclose(pd.read_csv(io.StringIO(tables.to_csv(frame))), frame, rtol=1e-9)


def test_verdicts_follow_from_the_printed_digits_and_intervals():
    paper, half_width = (published("Table 7", "price", c) for c in ("value", "half_width"))
    ours = paper + np.array([[4e-5, -6e-5], [0.99 * half_width[1, 0], -0.0092], [1, 0]])
    verdicts = against_paper("Table 7", "price", ours, allowance=5)["verdict"]
    assert verdicts.tolist() == ["matches", "close", "close", "differs", "differs", "matches"]


def test_a_literal_is_never_run_as_code():
    assert literal("__import__('os').getcwd()") == "__import__('os').getcwd()"
    assert literal("2020-01-02") == "2020-01-02"


def test_a_readers_own_plots_are_left_alone(tmp_path, shown):
    mpl.rcParams["font.size"] = 17
    before = dict(mpl.rcParams)
    report = Report(tmp_path)
    figure, (ax,) = panels(("", "x", "y"))
    ax.bar([HOSTILE, "b"], [1, 2])  # its tick labels are made only when it is drawn
    ax.annotate(HOSTILE, (0, 1))
    report.figure("f", figure)
    assert dict(mpl.rcParams) == before
    own = Figure().subplots()
    own.semilogy([1, 1000])
    assert all(label.get_parse_math() for label in own.get_yticklabels())


def test_headers_change_what_is_shown_and_not_what_is_stored(tmp_path, shown):
    columns = {
        "price": [[1.5, 2.5]],
        "price ±": [[0.25, 0.5]],
        "n": [7],
        "x": [0.5],
        "x se": [0.125],
    }
    headers = {"strike": "K", "price": "Call", "price ±": PLUS_MINUS, "n": None, "x se": PLUS_MINUS}
    Report(tmp_path).table("t", by_strike([90], columns), "T", {"price": 2}, headers)
    assert (tmp_path / "t.csv").read_text().splitlines() == [
        "strike,price 1,price 2,price ± 1,price ± 2,n,x,x se",
        "90,1.5,2.5,0.25,0.5,7,0.5,0.125",
    ]
    source = (tmp_path / "t.tex").read_text()
    assert r"\multicolumn{2}{c}{Call}" in source
    assert r"K & Regime 1 & Regime 2 & x \\" in source
    assert r"90 & 1.50 $\pm$ 0.25 & 2.50 $\pm$ 0.50 & 0.5000 $\pm$ 0.1250 \\" in source
    assert 'colspan="2" style="text-align: center">Call<' in shown[0]["text/html"]


def test_another_arrangement_can_be_shown(tmp_path, shown):
    Report(tmp_path).table("t", pd.DataFrame({"a": [1]}), "T", shown=pd.DataFrame({"b": [True]}))
    assert (tmp_path / "t.csv").read_text() == "a\n1\n"
    assert shown[0]["text/plain"].split() == ["b", "yes"]


@pytest.mark.slow
def test_the_picture_of_the_test_squares_to_its_statistic():
    returns = rsgbm.log_returns(prices_from("AAPL", "", 2010, 2014))
    tests = [rsgbm.goodness_of_fit(returns, k, n_bootstrap=1, seed=1) for k in (1, 2)]
    left, right = plot_fit_test(returns, [test.fit for test in tests]).axes
    for test, density, excess in zip(tests, left.lines, right.lines[1:], strict=True):
        # 200 cells hold about six returns each, so the sum is off by at most a few percent.
        integral = np.mean((excess.get_ydata()[1:] / 100) ** 2)
        assert len(returns) * integral == pytest.approx(test.statistic, rel=0.05)
        x, y = density.get_data()
        assert y.sum() * (x[1] - x[0]) == pytest.approx(1, abs=0.01)


def test_prices_come_from_the_ticker_or_the_file_that_is_named(tmp_path):
    msft = rsgbm.example_prices()["MSFT"]
    assert prices_from("MSFT", "", 2016, "2016-06-30").equals(msft["2016":"2016-06-30"])
    assert prices_from("MSFT", None, "", "none").equals(msft)
    (one := tmp_path / "one.csv").write_text("Date,Close\n01/02/2020,10\n02/02/2020,11\n")
    (two := tmp_path / "two.csv").write_text("Date,KO,PG\n2020-01-02,10,20\n2020-01-03,11,21\n")
    read = prices_from("AAPL", one, dayfirst=True)
    assert (read.name, read.tolist(), list(read.index.day)) == ("one.csv (Close)", [10, 11], [1, 2])
    assert prices_from("PG", two).tolist() == [20, 21]
    assert prices_from("PG", two, column="KO").tolist() == [10, 11]
    with pytest.raises(ValueError, match="KO"):
        prices_from("AAPL", two)
    with pytest.raises(ValueError, match=r"runs from 2020-01-02 .* start=2010-01-04"):
        prices_from("KO", two, "2010-01-04", "2015-04-24")
    with pytest.raises(ValueError, match="must be dates"):
        prices_from("KO", "", "last year")


def test_a_dict_of_options_can_be_typed():
    assert literal("{'dayfirst': true, 'decimal': ','}") == {"dayfirst": True, "decimal": ","}
