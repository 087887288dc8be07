import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingException,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt

from kriging_le.engine import load_model, save_model
from qgis_helpers import POSITIONS, ROOT, VALUES, Feedback, Runner, layer, read_vector

pytestmark = pytest.mark.usefixtures("small_stacks", "windows_rule")
OUTPUTS = {
    "MEAN": "mean.tif",
    "UNCERTAINTY": "sd.tif",
    "MODEL": "model.json",
    "REPORT": "report.html",
    "STATIONS": "s.gpkg",
}


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("percent", [0, 4, 20, 45, 55])
def test_a_cancelled_run_leaves_the_earlier_result(run, percent):
    parameters = {"FIRST_PARTY": run.table(), "FIRST_PARTY_FIELD": "temp", **OUTPUTS}
    run("krige", **parameters)
    before, feedback = contents(run.folder), Feedback()
    feedback.progressChanged.connect(lambda done: feedback.cancel() if done >= percent else None)
    assert not run("krige", feedback, **parameters, KERNEL="spherical")
    assert contents(run.folder) == before and feedback.progress() < 100


def in_another_process(run, prelude, **outputs):
    parameters = {"FIRST_PARTY": run.table(), "FIRST_PARTY_FIELD": "temp", "KERNEL": "spherical"}
    parameters.update({name: str(run.folder / file) for name, file in outputs.items()})
    script = f"""
import os, resource, signal, headless
run = headless.start()
from qgis.core import QgsProcessingException, QgsProcessingFeedback
feedback = QgsProcessingFeedback()
{prelude}
try:
    run("krigingle:krige", {parameters!r}, feedback=feedback)
except QgsProcessingException as error:
    print(error)
headless.leave()
"""
    return subprocess.run([sys.executable, "-c", script], cwd=ROOT / "scripts", capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "file", "room"),
    [
        ("MEAN", "mean.tif", 20_000),
        ("MODEL", "model.json", 2000),
        ("STATIONS", "s.gpkg", 60_000),
        ("STATIONS", "s.csv", 1500),
    ],
)
def test_a_full_disk_leaves_the_earlier_result(run, name, file, room):
    """A limit on the size of files makes writes fail as a full disk does."""
    run("krige", FIRST_PARTY=run.table(), FIRST_PARTY_FIELD="temp", **{name: file})
    before = contents(run.folder)
    prelude = (
        f"signal.signal(signal.SIGXFSZ, signal.SIG_IGN); resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    )
    assert "cannot be written" in in_another_process(run, prelude, **{name: file}).stdout
    assert contents(run.folder) == before


def test_a_killed_process_leaves_the_earlier_result(run):
    run.krige(run.table())
    before = contents(run.folder)
    prelude = "feedback.progressChanged.connect(lambda done: done > 90 and os.kill(os.getpid(), signal.SIGKILL))"
    assert in_another_process(run, prelude, MEAN="mean.tif", UNCERTAINTY="sd.tif").returncode == -9
    assert contents(run.folder).items() > before.items()


def test_an_output_that_is_an_input_is_refused(run):
    dem = run.raster("dem.tif", lambda positions: positions[:, 0])
    (run.folder / "alias.tif").symlink_to(dem)
    table, before = run.table(), contents(run.folder)
    for name in ("dem.tif", "alias.tif"):
        with pytest.raises(QgsProcessingException, match="both an input and an output"):
            run.krige(table, COVARIATES=[dem], MEAN=name)
    assert contents(run.folder) == before


def test_stale_statistics_do_not_outlive_their_raster(run):
    (run.folder / "mean.tif.aux.xml").write_text("<PAMDataset/>")
    run.krige(run.table())
    assert not (run.folder / "mean.tif.aux.xml").exists()


def test_two_runs_at_once_do_not_disturb_each_other(run):
    table = run.table()

    def job(name):
        (run.folder / name).mkdir()
        return Runner(run.folder / name).krige(table, KERNEL=name.split()[0], REPORT="report.html")

    alone = [job(kernel) for kernel in ("gaussian", "matern")]
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(list(pool.map(job, ("gaussian again", "matern again"))), alone, rtol=1e-6)


def test_users_text_stays_text(run):
    hostile = "<script>alert(1)</script> $x^ \"'&"
    names = ["=1+1", "@SUM(A1)", "-2", *(f"s{row}" for row in range(27))]
    crowd = layer(POSITIONS + 0.01, {"name": names, "t": VALUES, "owner": [hostile] * 30}, name=hostile)
    official = layer(POSITIONS, {"t": VALUES}, name=hostile)
    official.dataProvider().renameAttributes({0: hostile})
    official.updateFields()
    parameters = {"THIRD_PARTY": crowd, "THIRD_PARTY_FIELD": "t", "NETWORK_FIELD": "owner"}
    run.krige(official, hostile, **parameters, STATIONS="s.gpkg", REPORT="report.html")
    page = (run.folder / "report.html").read_text()
    assert "<script" not in page and page.count("&lt;script&gt;") >= 4
    styled = QgsVectorLayer(run.results["STATIONS"])
    assert styled.renderer().categories()[1].value() == f"Third party: {hostile}"
    run.krige(official, hostile, **parameters, STATIONS="s.csv")
    assert read_vector(run.results["STATIONS"])["station"][30:33].tolist() == ["'=1+1", "'@SUM(A1)", "-2"]


def test_a_crs_outlives_the_thread_of_a_run(run):
    """QGIS blanks a cached CRS when the thread that first made it ends."""
    model = run("fit", FIRST_PARTY=run.table(), FIRST_PARTY_FIELD="temp", MODEL="m.json")["MODEL"]
    unseen = "PROJ:+proj=laea +lat_0=52.1 +lon_0=5.3 +datum=WGS84"
    save_model(load_model(model), model, {"layer_crs": unseen})
    algorithm, context = (
        QgsApplication.processingRegistry().createAlgorithmById("krigingle:predictraster"),
        QgsProcessingContext(),
    )
    parameters, feedback = {"MODEL": model, "MEAN": str(run.folder / "m.tif")}, Feedback()
    feedback.progressChanged.connect(
        lambda _: other.submit(lambda: QgsCoordinateReferenceSystem(unseen).toWkt()).result(),
        Qt.ConnectionType.DirectConnection,
    )
    assert algorithm.prepare(parameters, context, feedback)
    with ThreadPoolExecutor(1) as other:
        with ThreadPoolExecutor(1) as task:
            assert task.submit(algorithm.runPrepared, parameters, context, feedback).result()["MEAN"]
        algorithm.postProcess(context, feedback)
        time.sleep(0.2)  # the thread's own clean-up comes after it is joined
        assert QgsCoordinateReferenceSystem(unseen).toWkt()
