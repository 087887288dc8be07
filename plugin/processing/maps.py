"""The output grid's parameters, and the rasters that are predicted on it."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ...engine import Model, Prediction, Sites
from ...engine.base.data import Array
from ...engine.base.errors import InputError
from ...engine.base.parallel import overlapped
from ...engine.base.progress import Progress, part
from ..layers.outputs import styles
from ..layers.rasters.grid import TILE, Grid, GridRequest, Tile
from ..layers.rasters.surroundings import Surroundings
from ..text import tr
from . import parameters as p
from .inputs import Inputs
from .run import Run


def grid_parameters() -> list[p.Parameter]:
    return [
        p.source("MASK", tr("Mask"), tr("Polygons. Cells whose centre is outside them are NoData."), p.POLYGONS),
        p.extent(
            "EXTENT",
            tr("Extent"),
            tr("By default the template's or first covariate's, else the mask's or the stations'."),
        ),
        p.number(
            "CELL_SIZE",
            tr("Cell size"),
            tr("In the units of the map's CRS. By default the template's or first covariate's, else a round size."),
            low=0,
        ),
        *p.advanced(
            p.crs(
                "TARGET_CRS",
                tr("CRS of the map"),
                tr("By default the template's or first covariate's, else the stations'."),
            ),
            p.raster("TEMPLATE", tr("Template raster"), tr("The map takes its CRS, extent and cells.")),
            p.number(
                "MAX_DISTANCE",
                tr("Greatest distance from a station"),
                tr("In metres. Cells further than this from every station are NoData."),
                low=0,
            ),
        ),
    ]


def read_grid(given: Inputs) -> GridRequest:
    return GridRequest(
        *given.extent("EXTENT"),
        given.number("CELL_SIZE"),
        given.crs("TARGET_CRS"),
        given.raster("TEMPLATE"),
        given.source("MASK"),
        given.number("MAX_DISTANCE"),
    )


def main_outputs() -> list[p.Parameter]:
    return [
        p.raster_output("MEAN", tr("Mean"), tr("The best estimate of what an error-free station would read."), True),
        p.raster_output(
            "UNCERTAINTY", tr("Uncertainty"), tr("The standard deviation of the mean's error, in the same unit."), True
        ),
    ]


def threshold_side() -> p.Parameter:
    return p.choice(
        "SIDE",
        tr("Side of the threshold"),
        tr("For the chance of frost, take below with a threshold of 0."),
        ("above", "below"),
    )


def chance(prediction: Prediction, threshold: float, side: str) -> Array:
    above = prediction.exceedance(threshold)
    return above if side == "above" else 1 - above


def further_outputs() -> list[p.Parameter]:
    return [
        *p.advanced(
            p.text(
                "PROBABILITIES",
                tr("Probabilities of the quantiles"),
                tr("Between 0 and 1, separated by commas. By default 0.05, 0.5, 0.95."),
            ),
            p.text(
                "THRESHOLDS", tr("Thresholds of the exceedance"), tr("Values, separated by commas. Each gets a band.")
            ),
            threshold_side(),
        ),
        p.raster_output("QUANTILES", tr("Quantiles"), tr("A band for each probability.")),
        p.raster_output("EXCEEDANCE", tr("Exceedance probability"), tr("The chance of a value beyond each threshold.")),
        p.raster_output("CORRECTION", tr("Correction"), tr("The mean less the background.")),
    ]


def unmasked_tiles(grid: Grid, progress: Progress, size: int = TILE) -> Iterator[tuple[Tile, Array, Progress]]:
    """Each tile that has cells to fill, those cells, and the tile's own progress."""
    done, total = 0, grid.width * grid.height
    for tile in grid.tiles(size):
        start, done = done / total, done + tile.width * tile.height
        if len(cells := grid.inside(tile)):
            yield tile, cells, part(progress, start, done / total)
        progress(start)


def fill_tiles(
    grid: Grid,
    surroundings: Surroundings,
    size: int,
    compute: Callable[[Sites, Progress], Any],
    write: Callable[[Tile, Array, Any], None],
    progress: Progress,
    in_order: bool = False,
) -> None:
    """Rasters are read and written on this thread, which owns them, while others compute, `in_order` if need be."""
    inputs = len(surroundings.rasters()) + 64 * bool(surroundings.terrain)  # it has as many coordinates
    size = min(size, TILE if inputs <= 16 else TILE // 2)
    side_by_side = not in_order and grid.mask is None and grid.width * grid.height >= 12 * size**2
    # Reading runs a tile ahead, and must not move the bar there.
    jobs = (
        ((tile, cells, surroundings.sites_in(grid, tile, cells, part(progress, 0, 0))), step)
        for tile, cells, step in unmasked_tiles(grid, progress, size)
    )
    with closing(overlapped(lambda item, step: (*item[:2], compute(item[2], step)), jobs, side_by_side)) as results:
        for result in results:
            write(*result)


def no_cells() -> InputError:
    return InputError(
        tr(
            "No cell of the map has a value. Check that the extent, the mask and the rasters overlap, "
            "within any greatest distance from a station."
        )
    )


@dataclass(frozen=True)
class Product:
    name: str
    title: str
    bands: Sequence[str]
    colours: Sequence[str]
    values: Callable[[Prediction, Sites], Sequence[Array]]


def uncertainty_product(title: str) -> Product:
    return Product("UNCERTAINTY", title, [title], styles.UNCERTAINTY, lambda prediction, _: [prediction.sd])


class MapJob:
    def __init__(self, given: Inputs) -> None:
        self.grid = read_grid(given)
        self._probabilities = given.numbers("PROBABILITIES") or (0.05, 0.5, 0.95)
        self._thresholds, self._side = given.numbers("THRESHOLDS"), given.choice("SIDE")
        self._has_background, self._has_probabilities = given.given("BACKGROUND"), given.given("PROBABILITIES")

    def check(self, run: Run) -> None:
        if not all(0 < probability < 1 for probability in self._probabilities):
            raise InputError(tr("The probabilities of the quantiles must lie between 0 and 1. Write 0.95 for 95%."))
        if run.wants("EXCEEDANCE") and not self._thresholds:
            raise InputError(tr("The exceedance probability needs a threshold. Give one under Advanced, or skip it."))
        if self._thresholds and not run.wants("EXCEEDANCE"):
            run.warn(tr("A threshold is given, but its output is skipped. Ask for 'Exceedance probability' to get it."))
        if self._has_probabilities and not run.wants("QUANTILES"):
            run.warn(tr("Probabilities are given, but their output is skipped. Ask for 'Quantiles' to get it."))
        if run.wants("CORRECTION") and not self._has_background:
            raise InputError(tr("The correction needs a background raster. Give one, or skip the correction."))

    def write(self, run: Run, model: Model, surroundings: Surroundings, grid: Grid, progress: Progress) -> None:
        quantity = str(model.notes.get("quantity", tr("value")))
        mean, correction = tr("{quantity} mean", quantity=quantity), tr("{quantity} correction", quantity=quantity)
        chance_of = (
            tr("chance of {quantity} above {value:g}")
            if self._side == "above"
            else tr("chance of {quantity} below {value:g}")
        )
        chances = [chance_of.format(quantity=quantity, value=value) for value in self._thresholds]
        products = [
            uncertainty_product(tr("{quantity} uncertainty", quantity=quantity)),
            Product("MEAN", mean, [mean], styles.MEAN, lambda prediction, _: [prediction.mean]),
            Product(
                "QUANTILES",
                tr("{quantity} quantiles", quantity=quantity),
                [tr("{quantity} quantile {level:g}", quantity=quantity, level=level) for level in self._probabilities],
                styles.MEAN,
                lambda prediction, _: [prediction.quantile(level) for level in self._probabilities],
            ),
            Product(
                "EXCEEDANCE",
                "".join(chances[:1]),
                chances,
                styles.PROBABILITY,
                lambda prediction, _: [chance(prediction, value, self._side) for value in self._thresholds],
            ),
            Product(
                "CORRECTION",
                correction,
                [correction],
                styles.DIVERGING,
                lambda found, sites: [found.mean - sites.background],
            ),
        ]
        if run.wants("CORRECTION") and surroundings.background is None:
            raise InputError(
                tr("The model was fitted without a background, so there is no correction. Skip that output.")
            )
        write_maps(run, model, model.predict, surroundings, grid, products, progress)


def summary_metadata(model: Model) -> dict[str, str]:
    return {"TIFFTAG_SOFTWARE": "Kriging-LE", "KRIGING_LE_SUMMARY": json.dumps(model.notes.get("summary", {}))}


def write_maps(
    run: Run,
    model: Model,
    predict: Callable[[Sites, Progress], Prediction],
    surroundings: Surroundings,
    grid: Grid,
    products: Sequence[Product],
    progress: Progress,
) -> None:
    """Those of the products that the user has asked for."""
    files = [
        (item, run.geotiff(item.name, grid, item.bands, summary_metadata(model)))
        for item in products
        if run.wants(item.name)
    ]
    beyond: Counter[str] = Counter()
    tally: Counter[str] = Counter()
    # Under a transform, doubt alone raises the mean.
    is_skewed = model.spec.transform.power is not None and not surroundings.rasters()
    ceiling = model.stations.values.max() if is_skewed and any(own.name == "MEAN" for own, _ in files) else np.inf

    def compute(sites: Sites, step: Progress) -> tuple[list[Sequence[Array]], dict[str, int], Array]:
        prediction = predict(sites, step)
        values = [product.values(prediction, sites) for product, _ in files]
        return values, model.beyond_stations(sites), prediction.mean

    def write(tile: Tile, cells: Array, found: tuple[list[Sequence[Array]], dict[str, int], Array]) -> None:
        products, extrapolated, mean = found
        beyond.update(extrapolated)
        tally.update(overshoot=int((mean > ceiling).sum()), blank=int(np.isnan(mean).sum()))
        for (_, file), bands in zip(files, products):
            for band, values in enumerate(bands):
                progress(0.0)
                file.write(tile, cells, values, band)

    if files:
        fill_tiles(grid, surroundings, TILE, compute, write, progress)
    for product, file in files:
        if not file.statistics[0].count:
            raise no_cells()
        span, sample = ((0.0, 1.0), None) if product.colours == styles.PROBABILITY else (file.span(), file.sample())
        run.present(product.name, product.title, styles.raster_style(product.colours, *span, sample=sample))
    overshoot, blank = tally["overshoot"], tally["blank"]
    if files and overshoot >= 0.02 * files[0][1].statistics[0].count:
        text = tr(
            "On {share:.0%} of the map the mean is above the highest reading, as skewed values leave much doubt far "
            "from the stations. Give a mask or a greatest distance from a station, or map the median.",
            share=overshoot / files[0][1].statistics[0].count,
        )
        run.warn(text)
    if blank:
        text = tr(
            "{count:,} cells, {share:.0%} of the map, are blank for lack of a value in {names}.",
            count=blank,
            share=blank / (blank + files[0][1].statistics[0].count),
            names=tr(" or ").join(f"'{raster.name}'" for raster in surroundings.rasters()) or tr("the position"),
        )
        run.warn(text)
    for name, count in beyond.items():
        share = count / files[0][1].statistics[0].count
        if share >= 0.005:
            run.warn(
                tr(
                    "On {share:.0%} of the map, '{name}' is outside the range that the stations cover. Trust those "
                    "cells less.",
                    share=share,
                    name=name,
                )
            )
