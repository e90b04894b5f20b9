"""The part of `calibrate` that finds the sensors' offsets, scales, positions and facings."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from tracker.analysis.adjustment import Rounds
from tracker.analysis.calibration import Finding, calibrate, calibrated_site, is_known, untold
from tracker.analysis.facings import Found, find_facings, take_sightings
from tracker.analysis.placing import Placing, place_sensors
from tracker.analysis.replay import Replay
from tracker.analysis.truth import Truth
from tracker.errors import InputError
from tracker.logs import printable
from tracker.site.model import Site

_NOISY = 3.0  # times the usual sigma


class Calibration(NamedTuple):
    site: Site
    findings: dict[str, Finding]
    remarks: list[str]
    facings: Mapping[str, Found] = {}


def calibrated(
    site: Site, rounds: Rounds, newcomers: Sequence[str], refine: bool, is_standing: bool
) -> Calibration:
    placing = place_sensors(site, rounds, newcomers, refine)
    site = placing.site
    remarks = list(placing_remarks(placing, newcomers))
    findings = placing.findings
    if findings is None:
        findings = calibrate(site, rounds)
        if all(found.offset_error is None for found in findings.values()):
            advice = (
                "record more ranges"
                if is_known(rounds)
                else "move the target all over the site, or give --at"
            )
            if rounds.doubts[:, 2].any():
                advice += ". If the sensors are all at about one height, state `target_height` in the site"
            raise InputError(f"the ranges determine no sensor's offset: {advice}")
        if unproved := untold(site, rounds, findings):
            text = "The data does not tell: new values would not explain the ranges left out of the fit"
            remarks.append(f"{text}, so these stay as they were: {', '.join(unproved)}.")
            findings = {name: found for name, found in findings.items() if name not in unproved}
        if refine:
            remarks.append("The ranges prove no sensor's position wrong.")
    remarks += _doubts(findings, is_standing)
    return Calibration(calibrated_site(site, findings), findings, list(map(printable, remarks)))


def with_facings(found: Calibration, walks: Sequence[tuple[Replay, Truth | None]]) -> Calibration:
    sighted = take_sightings(walks)
    if not (sighted or found.findings):
        advice = "the truth matches none of them" if walks[0][1] else "give --truth, --route or --at"
        raise InputError(f"the angles need places that are known by other means: {advice}")
    site, facings, remarks = find_facings(found.site, sighted)
    return Calibration(site, found.findings, [*found.remarks, *map(printable, remarks)], facings)


def placing_remarks(placing: Placing, newcomers: Sequence[str]) -> Iterator[str]:
    for name, found in placing.placed.items():
        place, errors = (
            ", ".join(f"{each:z.3f}" for each in values) for values in (found.position, found.errors)
        )
        what = "is new" if name in newcomers else f"has moved by {found.shift:.2f} m"
        yield f"Sensor {name} {what}: it is at [{place}], with standard errors of [{errors}] m."
    if placing.unplaced:
        names = ", ".join(placing.unplaced)
        yield f"The walk places these no better than the site does, so they stay as they were: {names}."


def _doubts(findings: dict[str, Finding], is_standing: bool) -> Iterator[str]:
    nothing = [name for name, found in findings.items() if found.offset_error is None]
    no_scale = [name for name, found in findings.items() if found.scale_error is None and name not in nothing]
    if nothing:
        yield f"Not determined, and left as they were (too few or too alike): {', '.join(nothing)}."
    if no_scale:
        yield f"Scale not determined (the distances vary too little): {', '.join(no_scale)}."
    sigmas = {name: found.sigma for name, found in findings.items() if found.sigma is not None}
    if noisy := [
        name for name, sigma in sigmas.items() if sigma > _NOISY * statistics.median(sigmas.values())
    ]:
        yield f"Far noisier than the rest, so perhaps blocked rather than biased: {', '.join(noisy)}."
    if is_standing:
        yield "Each offset includes that spot's multipath, and each sigma leaves it out."
