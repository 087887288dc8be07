import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QThreadPool

import kriging_le
from other_systems import SMALL_STACK, small_stacks, windows_rule  # noqa: F401
from qgis_helpers import Runner

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=8, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public reference data, which is not part of the repository."""
    folder = Path(os.environ.get("KRIGING_LE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no reference data in {folder}; set KRIGING_LE_DATA")
    return folder


@pytest.fixture(scope="session")
def provider(qgis_app, qgis_processing):
    manager = qgis_app.taskManager()
    for pool in (QThreadPool.globalInstance(), *([manager.threadPool()] if hasattr(manager, "threadPool") else [])):
        pool.setStackSize(SMALL_STACK)
    yield kriging_le.register_provider()
    # A layer that outlives QGIS crashes Python's exit, and Processing never frees the frames of a failed run.
    for item in gc.get_objects():
        if (
            issubclass(type(item), (QgsMapLayer, QgsProcessingContext))
            and not sip.isdeleted(item)
            and sip.ispyowned(item)
        ):
            sip.delete(item)


@pytest.fixture
def run(provider, tmp_path):
    """Runs one of our algorithms. Outputs given as bare file names go to the test's folder."""
    return Runner(tmp_path)


@pytest.fixture(scope="session")
def sample(provider, tmp_path_factory):
    """The parameters of a fit to the synthetic sample."""
    files = Runner(tmp_path_factory.mktemp("sample"))("sampledata", OUTPUT="data", LOAD=False)
    parties = ("FIRST_PARTY", "SECOND_PARTY", "THIRD_PARTY")
    fields = {f"{party}_FIELD": "temperature" for party in parties}
    return {
        **{party: files[party] for party in parties},
        **fields,
        "COVARIATES": [files["ELEVATION"], files["URBAN_DENSITY"]],
    }


@pytest.fixture(scope="session")
def sample_model(sample, tmp_path_factory):
    model = Runner(tmp_path_factory.mktemp("model"))("fit", **sample, MODEL="model.json")["MODEL"]
    return {"MODEL": model, "COVARIATES": sample["COVARIATES"]}


@pytest.fixture(autouse=True)
def _empty_project():
    yield
    QgsProject.instance().clear()


@pytest.fixture
def run_and_load(provider, monkeypatch):
    """As the toolbox runs an algorithm. From QGIS 3.44 on, that rejects the mock of the interface."""
    import processing

    monkeypatch.setattr("processing.gui.Postprocessing.iface", None, raising=False)
    return processing.runAndLoadResults
