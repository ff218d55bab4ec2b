"""Blocks of made-up tie points, whose cameras and ground are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.block import cameras
from crossreg.core.block.adjustment import adjust
from crossreg.core.block.cameras import Camera
from crossreg.core.block.chaining import chain, neighbours
from crossreg.core.block.surface import Heights
from crossreg.core.block.ties import GROUND, Ties, depth_within, spread_over
from crossreg.core.geometry import Grid, rms, scaling, translation
from crossreg.core.models.pose import Family, fit_pose

FACE = np.array([[0, 0], [300, 0], [300, 300], [0, 300.0]])
RADIUS, NOISE = 150 * 2**0.5, 0.2


class Flight:
    """Strips with 60 % and 30 % overlap, every other one flown back. The reference shows the first frame of each."""

    def __init__(self, relief, strips=2, length=5, seed=0, lens=0.0, tilt=0.0, mirror=1):
        self.random = random = np.random.default_rng(seed)
        grid = Grid(-400, -400, 4, 200 + 60 * strips, 200 + 40 * length)
        hills = sum(size * size * ndimage.gaussian_filter(random.normal(size=grid.shape), size) for size in (3, 8, 20))
        self.ground, self.cameras = Heights(grid, 500 + relief * hills / hills.std()), []
        for strip, number in np.ndindex(strips, length):
            parameters = np.zeros(cameras.ALL)
            parameters[:3] = np.array([210 * strip, 120 * number, 800]) + random.uniform(-5, 5, 3)
            parameters[3:6] = random.uniform(-0.04, 0.04, 3) + np.array([tilt, 0, np.pi * strip])
            parameters[[cameras.FOCAL, cameras.K1]] = np.log(300 / RADIUS), lens
            self.cameras.append(Camera(parameters, translation(150, 150) @ scaling(mirror * RADIUS, RADIUS)))
        self.controlled = range(0, strips * length, length)
        self.links = [t for n in range(len(self.cameras)) for m in range(n) if len((t := self.ties(m, n)).here) >= 12]
        self.control = [self.ties(number, GROUND) for number in self.controlled]

    def seen(self, number, count=9):
        camera = self.cameras[number]
        places = camera.locate(spread_over(FACE, count), np.tile(camera.parameters[:2], (count**2, 1)), self.ground.at)
        return camera.project(places, self.ground.at(places)), places

    def ties(self, one, other):
        here, there = self.seen(one)
        if other != GROUND:
            there = self.cameras[other].project(there, self.ground.at(there))
            here, there = (points[depth_within(FACE, there) > 0] for points in (here, there))
        shared = self.random.normal(0, NOISE / 4, 2)  # real windows err alike
        return Ties(one, other, here, there + shared + self.random.normal(0, NOISE, there.shape))

    def chained(self, control=None):
        matched = {t.first: fit_pose(Family.PROJECTIVE, t.here, t.there).matrix for t in control or self.control}
        return chain(dict.fromkeys(range(len(self.cameras)), FACE), matched, self.links, dict.fromkeys(matched, 1.0))

    def adjusted(self, dem):
        frames = self.chained().frames
        return adjust([frames[number] for number in sorted(frames)], self.links + self.control, dem)

    def errors(self, block, dem):
        """The true error of each frame, and the one that it claims."""
        true = []
        for number, frame in enumerate(block.frames):
            positions, places = self.seen(number, 8)
            heights = lambda points, own=frame: own.surface.at(points) + (own.relief * dem.at(points) if dem else 0)  # noqa: E731
            true.append(rms(frame.camera.locate(positions, places, heights) - places))
        return np.array(true), np.array([frame.accuracy for frame in block.frames])


@pytest.mark.parametrize(
    "given", [{}, {"lens": -0.06, "seed": 1}, {"tilt": 0.35, "seed": 2}, {"mirror": -1, "seed": 3}]
)
def test_with_a_dem_the_neighbours_carry_every_frame(given):
    flight = Flight(12, **given)
    true, claimed = flight.errors(flight.adjusted(flight.ground), flight.ground)
    assert true.max() < 0.5
    assert (true < 1.5 * claimed).all()
    assert claimed.max() < 1.5


def test_the_dem_may_be_in_feet():
    flight = Flight(12)
    feet = replace(flight.ground, values=flight.ground.values / 0.3048)
    assert flight.errors(flight.adjusted(feet), feet)[0].max() < 0.5


@pytest.mark.parametrize(("relief", "strips", "seed"), [(12, 2, 0), (25, 1, 1), (3, 1, 2), (0, 2, 3)])
def test_without_a_dem_each_frame_owns_up_to_its_error(relief, strips, seed):
    flight = Flight(relief, strips, seed=seed)
    true, claimed = flight.errors(flight.adjusted(None), None)
    assert (true < 1.5 * claimed).all()
    assert np.median(claimed / true) < 6
    assert claimed[4] > claimed[0]


def test_a_link_to_other_ground_stands_out():
    flight = Flight(12)
    flight.links[5] = replace(flight.links[5], there=flight.links[5].there + np.array([25, -20]))
    assert np.flatnonzero(flight.adjusted(flight.ground).outliers).tolist() == [5]


def test_a_false_match_with_the_reference_is_outvoted():
    flight = Flight(5)
    false = flight.ties(3, GROUND)
    chains = flight.chained([*flight.control, replace(false, there=false.there + 400)])
    assert list(chains.overruled) == [3]
    assert rms(chains.frames[3].footprint - flight.chained().frames[3].footprint) < 1


def test_each_frame_is_paired_along_its_strip_and_across():
    pairs = {tuple(sorted(pair)) for pair in neighbours(Flight(0).chained().frames)}
    assert pairs == {(n, n + 1) for n in (0, 1, 2, 3, 5, 6, 7, 8)} | {(n, n + 5) for n in range(5)}
