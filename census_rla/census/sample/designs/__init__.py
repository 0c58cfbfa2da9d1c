"""The designs of a survey: one class each. Code outside this folder asks, and compares no name."""

from dataclasses import replace

from census_rla.base.settings import Settings
from census_rla.census.sample.designs.cluster import Cluster
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.designs.households import OneStratum, Simple, Stratified
from census_rla.census.sample.selections import SELECTIONS

_DESIGNS: dict[str, type[Design]] = {"simple": Simple, "stratified": Stratified, "cluster": Cluster}


def design_for(settings: Settings) -> Design:
    """Return the design that the settings declare, or refuse settings that do not fit it."""
    selection = SELECTIONS[settings.selection]
    if settings.design == "simple" and not (selection.equal or selection.uncovered):
        return OneStratum(settings)
    return _DESIGNS[settings.design](settings)


def as_simple_sample(settings: Settings) -> Settings:
    """Return the settings of a simple random sample of households for the same seats."""
    policy = "census" if settings.nonresponse == "mean" else settings.nonresponse
    return replace(
        settings,
        design="simple",
        district_test="pairwise",
        selection="srs",
        yardstick="count",
        cap_areas=False,
        area_cap=None,
        cap_centre="census",
        movers=None,
        unlisted_areas="empty",
        over_gmax="cap" if settings.over_gmax == "keep" else settings.over_gmax,
        nonresponse=policy,
    )
