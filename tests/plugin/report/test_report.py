import json
import re
import sys
from html import unescape

import numpy as np
import pytest

from kriging_le.plugin.report.html import figure
from qgis_helpers import POSITIONS, VALUES, layer, read_raster


def report(run, **parameters):
    run("krige", **parameters, MEAN="mean.tif", REPORT="report.html")
    return (run.folder / "report.html").read_text()


def test_the_report_opens_with_a_verdict_and_stands_alone(run, sample):
    page = report(run, **sample, KERNEL="matern32", CELL_SIZE=5000)
    verdict = re.search(r'</h1>\n<ul class="verdict">(.*?)</ul>', page)[1]
    assert (
        "Expect an error of about" in verdict
        and "The intervals hold" in verdict
        and "Adding the second party helped" in verdict
    )
    assert re.findall(r"<tr><td>([\d+]+)</td>", page) == ["1", "1+2", "1+3", "1+2+3"]
    for words in ("spatial blocks", "5-fold", "not refitted per fold", "Mahalanobis", "flatness", "409 rows, 409 used"):
        assert words in page
    assert page.count('src="data:image/png') == page.count("src=") == 3 and "href" not in page


def test_the_reports_settings_reproduce_the_map(run):
    page = report(
        run,
        FIRST_PARTY=run.table(),
        FIRST_PARTY_FIELD="temp",
        OBJECTIVE="error_and_calibration",
        CELL_SIZE=0.1,
        TRANSFORM="sqrt",
    )
    settings = json.loads(unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]))
    np.testing.assert_array_equal(
        read_raster(run("krige", **settings, MEAN="again.tif")["MEAN"]), read_raster(run.folder / "mean.tif")
    )
    assert "Pareto front" in page


def test_intervals_that_fail_are_called_so(run):
    page = report(
        run,
        FIRST_PARTY=run.table(),
        FIRST_PARTY_FIELD="temp",
        KERNEL="exponential",
        FIXED="sill=0.01; range=50000; nugget=0",
    )
    assert "The intervals are too narrow" in page and "does not agree with the model" in page


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_few_reference_stations_still_get_a_report(run, count):
    crowd = {"THIRD_PARTY": layer(POSITIONS[count:], {"t": VALUES[count:]}), "THIRD_PARTY_FIELD": "t"}
    page = report(run, FIRST_PARTY=layer(POSITIONS[:count], {"t": VALUES[:count]}), FIRST_PARTY_FIELD="t", **crowd)
    assert ("nothing can be checked" if count == 1 else "too few") in page and "nan" not in re.sub(
        "<img.*?>", "", page
    ).split()


def test_a_crowd_alone_is_not_anchored(run):
    assert "not anchored" in report(run, THIRD_PARTY=run.table(), THIRD_PARTY_FIELD="temp")


def test_without_matplotlib_the_tables_remain(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = report(run, FIRST_PARTY=run.table(), FIRST_PARTY_FIELD="temp")
    assert "<img" not in page and "install matplotlib" in page and "leave-one-out" in page


def test_figures_are_short_and_plain():
    assert list(map(figure, (0.0, -0.0065123, 12345.6, 1.5, float("nan"), 1e-9))) == [
        "0",
        "-0.00651",
        "12,346",
        "1.50",
        "–",
        "1.00e-09",
    ]
