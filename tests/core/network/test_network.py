"""The choice of pairs and the adjustment, on links made from known poses."""

from dataclasses import replace

import numpy as np
import pytest

from crossreg.core.geometry import about, invert, lattice, rms, rotation, transform, translation
from crossreg.core.models.pose import Family, Model
from crossreg.core.network import bands
from crossreg.core.network.accuracy import assess
from crossreg.core.network.bending import bend_outward
from crossreg.core.network.graph import most_informative
from crossreg.core.network.links import CELLS, POINTS, Breadth, Link, Trial
from crossreg.core.network.pairing import Node
from crossreg.core.network.solving import Problem
from crossreg.core.progress import SILENT

SIDE, NOISE = 400, 0.05
SPOTS = lattice(*[np.linspace(0, SIDE, 5)] * 2)


class World:
    """Rasters that lie at `corners`, and belong where a random shift, and a turn by `angles`, takes them."""

    def __init__(self, corners, angles=None, errors=None, unmatched=()):
        self.rng, self.corners = np.random.default_rng(1), np.array(corners, float)
        self.errors, self.unmatched, self.tried = errors or {}, set(unmatched), []
        self.true = [
            translation(*self.rng.uniform(-8, 8, 2)) @ about(corner + SIDE / 2, rotation((angles or {}).get(node, 0)))
            for node, corner in enumerate(self.corners)
        ]

    def match(self, requests, _):
        self.tried += requests
        return [(key, Trial(breadth, self.link(key))) for key, breadth in requests]

    def link(self, key):
        low, high = self.corners[list(key)].max(axis=0), self.corners[list(key)].min(axis=0) + SIDE
        if self.unmatched & {*key, key} or (high - low).min() < 50:
            return None
        places = self.rng.uniform(low, high, (POINTS, 2))
        points = np.array([transform(invert(self.true[node]), places) - self.corners[node] for node in key])
        points[1] += self.rng.normal(0, NOISE / 2**0.5, 2) + self.errors.get(key, 0)
        cells = np.broadcast_to(np.array([1, 1, 0, NOISE**2])[:, None], (2, 4, CELLS**2))
        return Link(points, NOISE, 0.99, 0.1, False, cells)

    def thumbnail(self, _node):
        return np.zeros((2, 64, 64), "i1")

    def solve(self, anchor=None, known=None, degree=4, **more):
        nodes = [Node(SPOTS + corner, self.thumbnail(node)) for node, corner in enumerate(self.corners)]
        problem = Problem(nodes, lambda node, at: at + self.corners[node], degree, None, anchor, **more)
        return problem.solve(self.match, known or {}, SILENT)

    def misses(self, group):
        """Of each raster against the root."""
        back = self.true[group.root] @ invert(group.poses[group.root].matrix)
        return {
            node: rms(transform(back @ pose.matrix, at := SPOTS + self.corners[node]) - transform(self.true[node], at))
            for node, pose in group.poses.items()
        }


class Seasons(World):
    """Ten dates of winter, then twenty of summer. A pair of unlike dates is off by an error of its own."""

    WINTER, UNLIKE = 10, 0.3

    def __init__(self, seed):
        super().__init__([(0, 0)] * 30)
        self.rng = np.random.default_rng(seed)
        self.ground, *self.looks = self.rng.normal(0, 20, (3, 2, 64, 64))

    def crosses(self, key):
        return key[0] < self.WINTER <= key[1]

    def thumbnail(self, node):
        return (self.ground + 1.5 * self.looks[node < self.WINTER]).clip(-127, 127).astype("i1")

    def link(self, key):
        if not self.crosses(key):
            return super().link(key)
        self.errors[key] = self.rng.normal(0, self.UNLIKE / 2**0.5, 2)
        return replace(super().link(key), sigma=self.UNLIKE)


def block(columns, rows):
    return [(300 * column, 300 * row) for row in range(rows) for column in range(columns)]


def test_pairs_grow_in_proportion_and_a_long_series_does_not_drift():
    for count in (30, 300):
        world = World([(0, 0)] * count)
        network = world.solve()
        (group,) = network.groups
        assert len(world.tried) <= 2.7 * count
        assert max(world.misses(group).values()) < 4 * NOISE
        assert np.mean([pose.matrix[:2, 2] for pose in group.poses.values()], axis=0) == pytest.approx([0, 0], abs=1e-9)
    world.tried.clear()
    assert (world.solve(known=network.trials).groups[0].residuals, world.tried) == (group.residuals, [])


def test_a_turned_or_far_off_raster_does_not_move_the_others():
    world = World([(0, 0)] * 8, angles={0: 20})
    world.true[3] = translation(200, 0)
    (group,) = world.solve().groups
    assert [pose.family for pose in group.poses.values()] == [Family.SIMILARITY] + [Family.TRANSLATION] * 7
    assert max(world.misses(group).values()) < 4 * NOISE
    assert np.abs([group.poses[node].matrix[:2, 2] for node in (1, 2, 4, 5, 6, 7)]).max() < 16


@pytest.mark.parametrize("error", [3, 60])
@pytest.mark.parametrize(
    ("corners", "angles"),
    [([(0, 0)] * 9, {}), (block(4, 4), {}), (block(4, 4), {node: node % 5 - 2 for node in range(16)})],
    ids=["series", "tiles", "turned tiles"],
)
def test_a_bad_pair_is_dropped(corners, angles, error):
    world = World(corners, angles, errors={(5, 6): (error, 0)})
    network = world.solve(anchor=0)
    found = assess(network.groups[0], network.links)
    assert network.dropped == {(5, 6)}
    assert not any(own.is_ambiguous for own in found.values())
    assert (found[0].pose.matrix == np.eye(3)).all()
    assert all(miss < 2 * found[node].accuracy < 1 for node, miss in world.misses(network.groups[0]).items())


@pytest.mark.parametrize("bad", [(0, 1), (0, 2), (1, 2)])
def test_a_loop_of_three_cannot_say_which_pair_is_bad(bad):
    world = World([(0, 0)] * 3, errors={bad: (10, 0)})
    network = world.solve(anchor=0)
    found = assess(network.groups[0], network.links)
    assert [node for node, miss in world.misses(network.groups[0]).items() if miss > 1 >= found[node].ambiguity] == []
    assert any(own.is_ambiguous for own in found.values())


def test_the_error_grows_along_a_strip():
    network = World(block(12, 1)).solve(anchor=0)
    claims = [own.accuracy for _, own in sorted(assess(network.groups[0], network.links).items())]
    assert (claims, claims[-1] > 5 * claims[0]) == (sorted(claims), True)


def test_an_overcast_date_gets_few_tries_and_one_wider_search():
    world = World([(0, 0)] * 20, unmatched=[7])
    (group,) = world.solve().groups
    breadths = [breadth for key, breadth in world.tried if 7 in key]
    assert (len(group.poses), breadths.count(Breadth.WIDE), Breadth.FULL in breadths) == (19, 1, False)
    assert len(breadths) <= 7


def test_a_part_that_hangs_on_a_weak_link_gets_a_second():
    world = World([(0, 0)] * 6)
    chain = {(node, node + 1): Trial(Breadth.NEAR, world.link((node, node + 1))) for node in range(5)}
    weak = chain[2, 3].link
    chain[2, 3] = Trial(Breadth.NEAR, Link(weak.points, 10 * NOISE, 0.9, 0.5, False, weak.cells))
    world.solve(known=chain, degree=1, least_gain=bands.LEAST_GAIN)
    assert world.tried
    assert all(one <= 2 < other for (one, other), _ in world.tried)


def test_a_chain_of_precise_bands_gets_no_more_pairs():
    world = World([(0, 0)] * 6)
    chain = {(node, node + 1): Trial(Breadth.NEAR, world.link((node, node + 1))) for node in range(5)}
    world.solve(known=chain, degree=1, least_gain=bands.LEAST_GAIN)
    assert world.tried == []


def test_unlike_seasons_are_tied_by_so_many_pairs_that_none_decides():
    apart = []
    for seed in range(6):
        world = Seasons(seed)
        (group,) = world.solve().groups
        crossing = sum(world.crosses(key) for key, _ in world.tried)
        assert 25 <= crossing <= 110
        assert len(world.tried) - crossing <= 2.7 * 30
        apart.append(max(world.misses(group).values()))
    assert np.mean(apart) < 0.1


@pytest.mark.parametrize("count", [12, 90])
def test_the_most_informative_pair_is_the_one_that_takes_most_variance_off(count):
    def variance(weights):
        laplacian = np.zeros((count, count))
        for key, weight in weights.items():
            laplacian[np.ix_(key, key)] += weight * np.array([[1, -1], [-1, 1]])
        return np.sum(1 / np.linalg.eigvalsh(laplacian)[1:]) / count

    rng = np.random.default_rng(2)
    weights = {(node, node + 1): rng.uniform(10, 400) for node in range(count - 1)}
    candidates = {(node, node + reach): rng.uniform(10, 400) for reach in (3, 7) for node in range(0, count - 7, 2)}
    for _, (key, gain) in zip(range(3), most_informative(dict(weights), dict(candidates))):
        gains = {other: variance(weights) - variance({**weights, other: own}) for other, own in candidates.items()}
        assert [gain, gains[key]] == pytest.approx([max(gains.values())] * 2, rel=0.1)
        weights[key] = candidates.pop(key)


class Hills(World):
    """Each link covers the quarter that two tiles share, and relief leaves 2 pixels of it."""

    def link(self, key):
        link = super().link(key)
        return link and replace(link, cells=0 * link.cells + np.array([[0.25], [0.25], [0.05], [4]]))


def test_a_raster_that_is_held_in_part_on_uneven_ground_owns_up_to_the_rest():
    network = Hills(block(3, 1)).solve(anchor=0)
    found = assess(network.groups[0], network.links)
    assert 5 < found[1].drift < found[1].accuracy < found[2].accuracy
    level = World(block(3, 1)).solve(anchor=0)
    assert assess(level.groups[0], level.links)[2].drift == 0


@pytest.mark.parametrize(("drift", "parent", "bent"), [(2.7, 1, []), (3.3, 0, [(0, 2)])])
def test_a_raster_that_may_drift_far_is_bent_onto_the_root_by_a_small_overlap(drift, parent, bent):
    network = World([(0, 0)] * 3).solve(anchor=0)
    group, links, asked = network.groups[0], dict(network.links), []
    links[0, 2] = replace(links[0, 2], is_distorted=True, cells=0.1 * links[0, 2].cells)
    found = assess(replace(group, drifts={**group.drifts, 2: drift}), links)
    assert found[2].parent == parent
    found[2] = replace(found[2], parent=0)
    bend_outward(found, links, Model.AUTOMATIC, lambda pairs, _: asked.extend(pairs) or [None] * len(pairs))
    assert asked == bent


def test_what_may_lie_on_the_reference_gets_the_search_that_it_would_get_alone():
    world = World([(0, 0), (200, 0), (200, 200), (500, 200)], unmatched=[(0, 2)])
    world.solve(anchor=0)
    assert [key for key, breadth in world.tried if breadth is Breadth.FULL] == [(0, 2)]
