from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...layers.rasters.grid import GridRequest
from ...report import charts
from ...text import tr
from .. import fit_parameters
from ..base import Algorithm
from ..fit_job import FitJob
from ..inputs import Inputs
from ..model_outputs import announce, write_model_outputs
from ..run import Run


class Fit(Algorithm):
    ID, GROUP = "fit", "maps"

    def displayName(self) -> str:
        return tr("Fit a model")

    def keywords(self) -> str:
        return tr("train,bias,noise,cross-validation")

    def about(self) -> str:
        return tr(
            "Learns the field and each network's bias and noise, and saves them as a model file.\n"
            "It takes the stations and settings of 'Make a map from stations'. Use the file to predict rasters, points "
            "or areas, to simulate, or to design a network. It contains the stations' positions and values, so share "
            "it only as you would the data."
        )

    def declare(self) -> list:
        settings = [*fit_parameters.model_settings(), *fit_parameters.single_fit_settings()]
        return [*fit_parameters.stations(), *settings, *fit_parameters.outputs(model_is_optional=False)]

    def read(self, given: Inputs) -> None:
        self._fit = FitJob(given)
        charts.prepare(given.given("REPORT"))

    def work(self, run: Run) -> None:
        job, fitted = self._fit, 0.45 if run.wants("REPORT") else 0.95
        reader = job.read_layers(run.phase(tr("Reading the stations"), 0, 0.07))
        stations, surroundings = job.gather(run, reader, run.phase(tr("Reading the rasters"), 0.07, 0.1))
        model = job.fit(run, stations, run.phase(tr("Fitting the model"), 0.1, fitted))
        found = announce(
            run, model, job, reader, surroundings, None, run.phase(tr("Checking the model"), fitted, fitted)
        )
        # The report shows the stations' extent, at their middle height and time.
        sites = stations.sites
        grid = GridRequest().resolve(None, sites.positions, reader.crs, job.projector) if run.wants("REPORT") else None
        middle = {axis: float(np.median(v)) for axis, v in sites.extras().items() if axis in ("height", "time")}
        surroundings = replace(surroundings, height=middle.get("height"), time=middle.get("time"))
        write_model_outputs(
            run, model, found, job, reader, surroundings, grid, run.phase(tr("Finishing"), fitted, 0.99)
        )
