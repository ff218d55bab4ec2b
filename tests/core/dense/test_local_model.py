import numpy as np
import pytest
from scipy import ndimage

from crossreg.core.dense.spline import Observations, fit_displacement
from crossreg.core.geometry import lattice, rms, translation
from crossreg.core.measures.criterion import Criterion
from crossreg.core.measures.names import Binning, Measure
from crossreg.core.methods.automatic import register_automatically
from crossreg.core.methods.estimate import estimate
from crossreg.core.models.pose import Family, Model, Pose
from crossreg.core.progress import SILENT, Progress
from crossreg.core.results.verdict import TiePoints, Verdict
from support import NIR, RED, SWIR, band, pair_of, texture

CHECK = lattice(np.linspace(40, 320, 9), np.linspace(40, 280, 9)).reshape(-1, 2)


def waves(points, amplitude):
    x, y = np.moveaxis(points, -1, 0)
    return points + amplitude * np.stack([np.sin(y / 60) * np.cos(x / 85), np.sin(x / 70 + 1)], -1) + (25, 30)


def bent(plane, amplitude):
    x, y = np.moveaxis(waves(lattice(np.arange(360), np.arange(320)) + 0.5, amplitude), -1, 0)
    return ndimage.map_coordinates(plane, [y - 0.5, x - 0.5], cval=np.nan)


def register(reference, moving, model=Model.LOCAL):
    return estimate(register_automatically, pair_of(reference, moving), model, SILENT)


@pytest.mark.parametrize("amplitude", [4, 10])
def test_follows_a_smooth_field(amplitude):
    verdict = register(band(RED), bent(band(SWIR), amplitude))
    assert verdict.refusal is None
    assert verdict.pose.family is Family.LOCAL
    assert rms(verdict.pose.forward(CHECK) - waves(CHECK, amplitude)) < 0.3


@pytest.mark.parametrize(
    ("criterion", "amplitude"),
    [
        (Criterion(Measure.JEFFREYS, high_pass=1.5), -3),
        (Criterion(Measure.GRADIENT_MUTUAL_INFORMATION), -3),
        (Criterion(Measure.MUTUAL_INFORMATION, 4, Binning.LINEAR, block=6), -3),
        (Criterion(Measure.CROSS_CORRELATION), 3),
    ],
)
def test_follows_the_measure_that_found_the_pose_and_owns_up_to_the_difference(criterion, amplitude):
    """The ground shows reversed and bent one way and, more faintly, as it is and bent the other way."""
    ground, log = texture((380, 420), 1), []
    ground -= ndimage.gaussian_filter(ground, 2)
    pair = pair_of(ground[:240, :260], (0.5 * bent(ground, 3) - bent(ground, -3))[:200, :220])
    found = Verdict(Pose(translation(25, 30)), 1, None, TiePoints.none(), 0, criterion=criterion)
    verdict = estimate(lambda *_: found, pair, Model.LOCAL, Progress(on_message=log.append))
    inside = CHECK[(CHECK < 190).all(axis=1)]
    assert rms(verdict.pose.forward(inside) - waves(inside, amplitude)) < 1  # the two lie 5 pixels apart
    assert f"The local model follows {criterion.measure.words}." in log
    assert verdict.errors.rms > 3 if amplitude > 0 else verdict.errors.rms < 1


def test_rmse_comes_from_held_out_points():
    verdict = register(band(RED), bent(band(NIR), 4))
    ties = verdict.tie_points
    assert rms(ties.residuals(verdict.pose)[ties.kept]) < verdict.rmse < 1


def test_adds_nothing_to_a_pair_that_is_only_shifted():
    reference, moving = band(RED), bent(band(SWIR), 0)
    local, plain = register(reference, moving), register(reference, moving, Model.AUTOMATIC)
    assert rms(local.pose.forward(CHECK) - plain.pose.forward(CHECK)) < 0.1


def test_cloud_does_not_pull_the_field():
    moving = bent(band(SWIR), 3)
    moving[:, 220:] = 150 + 30 * texture((320, 140), 1)
    pose, clear = register(band(RED), moving).pose, CHECK[CHECK[:, 0] < 200]
    assert rms(pose.forward(clear) - waves(clear, 3)) < 0.3
    assert np.abs(pose.displacement.offsets(pose.forward(CHECK))).max() < 8
    assert np.abs(pose.displacement.offsets(np.array([[600.0, 150], [-200, 0]]))).max() == 0


def test_unrelated_rasters_are_not_bent_into_agreement():
    assert register(band(RED)[:160, :160], band(NIR)[200:360, 200:360]).refusal is not None


def test_outliers_are_rejected_against_their_neighbours():
    points = lattice(np.arange(0, 400, 16.0), np.arange(0, 400, 16.0)).reshape(-1, 2)
    truth = waves(points, 4) - points - (25, 30)
    offsets = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    offsets[::13] += 4
    fit = fit_displacement(Observations(points, offsets, np.ones(len(points))), 16, 1, SILENT)
    bend, inliers = fit.displacement, fit.inliers
    assert not inliers[::13].any()
    assert rms(bend.offsets(points) - truth) < 0.12


def test_never_folds_even_if_the_points_do():
    points = lattice(np.arange(0, 200, 8.0), np.arange(0, 200, 8.0)).reshape(-1, 2)
    offsets = np.c_[30 * np.sin(points[:, 0] / 15), np.zeros(len(points))]
    bend = fit_displacement(Observations(points, offsets, np.ones(len(points))), 8, 20, SILENT).displacement
    line = np.c_[np.arange(-80, 280.0), np.full(360, 100)]
    assert np.diff(bend.backward(line)[:, 0]).min() > 0.5
