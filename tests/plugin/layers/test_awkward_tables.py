"""Station tables as people have them."""

import numpy as np
import pytest
from osgeo import ogr
from qgis.core import QgsProcessingException, QgsProcessingFeatureSourceDefinition, QgsProject, QgsVectorLayer

from qgis_helpers import GRID, HEADER, POSITIONS, ROWS, VALUES, cell_centres, field, layer, move

COMMAS = [[f"Café {name}", *(str(number).replace(".", ",") for number in numbers)] for name, *numbers in ROWS]
MARKERS = [
    [f"gap{i}", 4.5 + i / 10, 52.1, marker] for i, marker in enumerate(["", "NA", "n/a", -9999, "NaN", -999.9, "NULL"])
]
SAME = {
    "missing markers": ({"rows": ROWS + MARKERS}, "37 rows, 30 used, 7 left out: 7 without a value in 'temp' (gap0"),
    "no position": (
        {"rows": [*ROWS, ["nowhere", "", "", 9], ["island", 0, 0, 8]]},
        "1 without a position (nowhere); 1 at (0, 0)",
    ),
    "rows twice": ({"rows": ROWS + ROWS}, "60 rows, 30 used, 30 merged"),
    "stray text": ({"rows": [["", "°E", "°N", "°C"], *ROWS, ["x", 5, 52, "broken"]]}, "1 with text such as"),
    "semicolons": (
        {
            "rows": COMMAS,
            "header": ["Station", "Longitude", "Latitude", "TEMP"],
            "separator": ";",
            "encoding": "cp1252",
        },
        "read as Windows-1252",
    ),
    "title": (
        {"rows": [*ROWS[:9], [""] * 4, [], *ROWS[9:]], "title": "\ufeffLatitude, longitude and value\n# logger\n\n"},
        "30 rows, 30 used",
    ),
    "unused column": ({"rows": [[*row, ""] for row in ROWS], "header": [*HEADER, "humidity"]}, "30 rows, 30 used"),
    "utf-16": ({"name": "stations.txt", "separator": "\t", "encoding": "utf-16"}, "30 rows, 30 used"),
    "spaces": ({"name": "stations.dat", "separator": "   "}, "30 rows, 30 used"),
    "quoted": (
        {
            "rows": [[f'"{cell}"' for cell in row] for row in COMMAS],
            "header": ["id", "Lon (°E)", "station_lat", " temp "],
        },
        "30 used",
    ),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_messy_table_gives_the_same_map(run, kind):
    expected = run.krige(layer(POSITIONS, {"temp": VALUES}))
    options, note = SAME[kind]
    np.testing.assert_allclose(run.krige(run.table(**options)), expected, rtol=1e-5)
    assert note in run.log


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
@pytest.mark.parametrize("title", [[], [["Temperatures"], []]])
def test_a_spreadsheet_gives_the_same_map(run, tmp_path, suffix, title):
    book = ogr.GetDriverByName(suffix.upper()).CreateDataSource(str(tmp_path / f"book.{suffix}"))
    sheet = book.CreateLayer("sheet")
    for index, name in enumerate(HEADER):
        sheet.CreateField(
            ogr.FieldDefn(f"Field{index + 1}" if title else name, ogr.OFTString if title or not index else ogr.OFTReal)
        )
    for row in [*title, HEADER, *ROWS] if title else ROWS:
        feature = ogr.Feature(sheet.GetLayerDefn())
        for index, cell in enumerate(row):
            feature.SetField(index, cell)
        sheet.CreateFeature(feature)
    del sheet, book
    np.testing.assert_allclose(run.krige(str(tmp_path / f"book.{suffix}")), run.krige(run.table()), rtol=1e-5)


def test_the_reference_files_give_the_same_map(run, data):
    expected = run.krige(str(data / "awkward" / "clean.csv"))
    for path in sorted((data / "awkward").glob("same_*")):
        np.testing.assert_allclose(run.krige(str(path)), expected, rtol=1e-5)


def test_text_numbers_and_null_in_a_layer(run):
    texts = [f" {value} ".replace(".", ",") for value in VALUES]
    stations = layer([*POSITIONS, (5, 52), (5.1, 52)], {"temp": [*texts, None, "-"]})
    np.testing.assert_allclose(run.krige(stations), run.krige(run.table()), rtol=1e-5)


def test_twins_that_disagree_make_no_spike(run):
    twins = [["twin", *POSITIONS[0], VALUES[0] + 1], ["near", POSITIONS[1, 0] + 1e-6, POSITIONS[1, 1], VALUES[1] + 0.5]]
    assert np.abs(run.krige(run.table(ROWS + twins))[0] - run.krige(run.table())[0]).max() < 1


def test_networks_at_one_position_stay_separate(run):
    run.krige(run.table(), THIRD_PARTY=layer(POSITIONS, {"t": VALUES + 2}), THIRD_PARTY_FIELD="t")
    assert [(n["count"], n["bias"]["value"]) for n in run.summary["networks"]] == [
        (30, 0),
        (30, pytest.approx(2, abs=0.05)),
    ]


def test_a_dry_day_is_a_map_of_zeros(run):
    mean, sd = run.krige(layer(POSITIONS, {"temp": np.zeros(30)}), REPORT="report.html", STATIONS="s.gpkg")
    assert (mean == 0).all() and (sd < 1e-6).all() and "values are constant" in run.log


def test_one_wet_station_with_a_lower_bound(run):
    mean, _ = run.krige(layer(POSITIONS, {"temp": 12.0 * (np.arange(30) == 3)}), LOWER_BOUND=0)
    assert mean.min() >= 0 and mean.max() > 0


def test_no_spatial_pattern(run):
    values = np.random.default_rng(0).normal(size=30)
    mean, sd = run.krige(layer(POSITIONS, {"temp": values / values.std()}))
    assert mean.std() < 0.2 and 0.8 < np.median(sd) < 1.25 and "No spatial pattern" in run.log


@pytest.mark.parametrize("positions", [POSITIONS[:5], POSITIONS * [1, 0] + [0, 52]], ids=["five", "line"])
def test_few_or_collinear_stations_are_unsure_far_away(run, positions):
    _, sd = run.krige(layer(positions, {"temp": field(positions)}))
    assert min(sd.shape) > 50 and sd.max() > 1.5 * sd.min() and sd.max() > 0.4 * field(positions).std()


def test_one_station(run):
    lonely = run.table(ROWS[:1], name="one.csv")
    with pytest.raises(QgsProcessingException, match=r"at least 3 stations.*'one'"):
        run.krige(lonely)
    assert np.isfinite(run.krige(run.table(), THIRD_PARTY=lonely, THIRD_PARTY_FIELD="temp", REPORT="r.html")).all()
    assert "only 1 station" in run.log


def test_across_180(run):
    expected = run.krige(run.table())
    moved = run.krige(layer((POSITIONS + [175 + 180, 0]) % 360 - [180, 0], {"temp": VALUES}))
    np.testing.assert_allclose(moved, expected, rtol=1e-4)
    assert 178 < cell_centres(run.results["MEAN"])[:, 0].min() < 180


def test_metres_need_a_crs(run):
    rows = [[name, *xy, value] for (name, *_, value), xy in zip(ROWS, move(POSITIONS, "EPSG:4326", "EPSG:28992"))]
    table = run.table(rows, ["station", "x", "y", "temp"], "metres.csv")
    with pytest.raises(
        QgsProcessingException, match=r"'metres' has no coordinate system.*CRS of stations that have none"
    ):
        run.krige(table)
    with pytest.raises(QgsProcessingException, match="not a longitude and latitude"):
        run.krige(table, STATION_CRS="EPSG:4326")
    np.testing.assert_allclose(
        run.krige(table, STATION_CRS="EPSG:28992", **GRID), run.krige(run.table(), **GRID), atol=0.02
    )


def test_a_crowd_in_fahrenheit_does_no_harm_and_a_large_offset_is_only_a_bias(run):
    def with_crowd(values):
        crowd = {"THIRD_PARTY": layer(POSITIONS + 0.001, {"f": values}), "THIRD_PARTY_FIELD": "f"}
        return run.krige(run.table(), **GRID, **crowd, STATIONS="s.gpkg", REPORT="r.html")

    np.testing.assert_allclose(with_crowd(VALUES)[0], with_crowd(VALUES * 1.8 + 32)[0], atol=0.1)
    assert run.summary["networks"][1]["gain"]["value"] == pytest.approx(1.8, abs=0.02) and "other units" in run.log
    with_crowd(VALUES + 273.15)
    assert run.summary["networks"][1]["bias"]["value"] == pytest.approx(273.15, abs=0.05) and "other units" in run.log


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"rows": [[name, 4 + i, 52 + i % 2, f'"1,23{i}"'] for i, (name, *_) in enumerate(ROWS[:4])]},
            "'1,230' is ambiguous",
        ),
        ({"rows": COMMAS}, "row 2: there are 7 values but 4 column names"),
        ({"header": ["station", "a", "b", "temp"]}, "no columns that look like coordinates"),
        ({"header": ["lon", "longitude", "lat", "temp"]}, "several columns could be the coordinates"),
        ({"header": ["temp", "lon", "lat", "temp"]}, "several columns named 'temp'"),
        ({"header": ["temp", "lon", "lat", "other"]}, "holds text such as 's0'"),
        ({"rows": [['"open', *ROWS[0][1:]], *ROWS[1:]]}, "quote is not closed"),
        ({"rows": []}, "is empty"),
    ],
)
def test_what_is_ambiguous_is_named(run, options, message):
    with pytest.raises(QgsProcessingException, match=message):
        run.krige(run.table(**options))


def test_multipoints_z_and_empty_geometries(run):
    expected = run.krige(layer([*POSITIONS, (5, 52)], {"temp": [*VALUES, VALUES[0]]}), **GRID)
    shapes = [f"MultiPointZ (({x} {y} 9))" for x, y in POSITIONS]
    shapes[0] = shapes[0][:-1] + ", (5 52 1))"
    stations = layer([*shapes, "MultiPointZ EMPTY", ""], {"temp": [*VALUES, 1, 2]}, kind="MultiPointZ")
    np.testing.assert_allclose(run.krige(stations, **GRID), expected, rtol=1e-5)
    assert "2 without a position" in run.log


@pytest.mark.parametrize("spatial", [True, False])
def test_a_selection_a_filter_and_a_limit(run, spatial):
    expected = run.krige(run.table(ROWS[:20], name="twenty.csv"))
    names = [f"a{row}" if row < 20 else "b" for row in range(30)]
    table = QgsVectorLayer(run.table([[name, *row[1:]] for name, row in zip(names, ROWS)]))
    stations = QgsProject.instance().addMapLayer(
        layer(POSITIONS, {"station": names, "temp": VALUES}) if spatial else table
    )
    with pytest.raises(QgsProcessingException, match="is empty, or its filter or selection is"):
        run.krige(QgsProcessingFeatureSourceDefinition(stations.id(), True))
    stations.selectByExpression("station != 'b'")
    for definition in ((True,), (False, 20)):
        np.testing.assert_allclose(
            run.krige(QgsProcessingFeatureSourceDefinition(stations.id(), *definition)), expected, rtol=1e-5
        )
    stations.setSubsetString("station != 'b'")
    np.testing.assert_allclose(run.krige(stations), expected, rtol=1e-5)
