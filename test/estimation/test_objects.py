import numpy as np
import pytest

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import PathPoints, SceneEstimate
from isac_imu_fusion.estimation.objects import ObjectGrouper

TX = np.array([-50.0, 0.0, -4.0])
CAR = np.array([-70.0, 3.0, -4.5])
VELOCITY = np.array([6.0, 0.0, 0.0])
WALL_Y = 12.0


def in_wall(point):
    return point * [1, -1, 1] + [0, 2 * WALL_Y, 0]


def target(seen_at, doppler, onward=None, amplitude=0.1):
    onward = np.linalg.norm(seen_at) if onward is None else onward
    return PathKind.TARGET, seen_at, np.linalg.norm(seen_at - TX) + onward, doppler, amplitude


IMAGE = in_wall(np.zeros(3))
WALL = PathKind.STATIC, IMAGE, np.linalg.norm(IMAGE - TX), 0.0, 0.5
POLE = PathKind.STATIC, *target(np.array([-35.0, 15.0, -3.0]), 0.0)[1:]


def group(*paths, grouper=None, t=1.0):
    kind, position, length, doppler, amplitude = map(np.array, zip(*paths, strict=True))
    ids, covariance = np.arange(len(paths)) + 10, np.tile(0.01 * np.eye(3), (len(paths), 1, 1))
    points = PathPoints(
        ids, kind, position, covariance, np.tile(VELOCITY, (len(paths), 1)), covariance,
        length - np.linalg.norm(TX), doppler, amplitude, ids,
    )  # fmt: skip
    scene = SceneEstimate(int(t * 1e9), TX, np.eye(3), np.eye(6), np.zeros(3), points, None)
    return (grouper or ObjectGrouper(0.0107)).object_ids(scene).tolist()


def test_the_points_of_a_car_and_its_ground_bounce_are_one_object():
    tail, bounce = CAR + np.array([-4.5, 1.0, 0.0]), CAR + np.array([0.0, 0.0, -2.0])
    assert group(target(tail, 1105), target(CAR, 1099), target(bounce, 1095)) == [11, 11, 11]


def test_echoes_before_and_after_the_target_belong_to_it():
    before = target(in_wall(CAR), 950, onward=np.linalg.norm(CAR), amplitude=0.05)
    after = target(CAR, 60, onward=np.linalg.norm(CAR) + 80.0, amplitude=0.02)
    assert group(WALL, before, target(CAR, 1099), after) == [10, 12, 12, 12]


def echo(before, after, amplitude=0.05):
    """The car's path by way of these mirrorings, placed as if it were direct."""

    def length(point):
        return np.linalg.norm(before(point) - TX) + np.linalg.norm(after(point))

    doppler = (length(CAR) - length(CAR + 1e-3 * VELOCITY)) / 1e-3 / 0.0107
    return target(before(CAR), doppler, np.linalg.norm(after(CAR)), amplitude)


def in_far_wall(point):
    return point * [1, -1, 1] - [0, 30.0, 0]


def test_an_echo_off_a_wall_on_both_ways_belongs_to_the_target():
    assert group(WALL, target(CAR, 1099), echo(in_wall, in_wall)) == [10, 11, 11]


@pytest.mark.parametrize("after", [np.array, in_far_wall])
def test_an_echo_off_a_wall_without_a_static_path_belongs_to_the_target(after):
    assert group(WALL, target(CAR, 1099), echo(in_far_wall, after)) == [10, 11, 11]
    assert group(POLE, target(CAR, 1099), echo(in_far_wall, after)) == [10, 11, 12]


def test_an_oncoming_car_is_no_echo_off_a_hidden_wall():
    oncoming = target(np.array([20.0, -3.0, -4.5]), 1099, amplitude=0.05)
    assert group(WALL, target(CAR, 1099), oncoming) == [10, 11, 12]


def test_a_weak_path_without_an_angle_is_an_echo_only_among_walls():
    undirected = PathKind.TARGET, np.full(3, np.nan), 160.0, 900.0, 0.01
    assert group(WALL, target(CAR, 1099), undirected) == [10, 11, 11]
    assert group(POLE, target(CAR, 1099), undirected) == [10, 11, 12]


def test_an_object_keeps_its_id_while_its_paths_swap_places():
    grouper = ObjectGrouper(0.0107)
    for t, shift in enumerate((0.1, -0.1, 0.1, -0.2)):
        paths = target(CAR, 1099), target(CAR - np.array([shift, 0.0, 0.0]), 1095)
        assert group(*paths, grouper=grouper, t=t) == [10, 10]


def test_a_target_at_a_mirror_image_that_moves_otherwise_is_an_object_of_its_own():
    oncoming = target(in_wall(CAR), -900, onward=np.linalg.norm(CAR), amplitude=0.05)
    assert group(WALL, oncoming, target(CAR, 1099)) == [10, 11, 12]


def test_a_stronger_target_behind_another_is_no_echo():
    behind = target(TX + 2.0 * (CAR - TX), 300, amplitude=0.15)
    assert group(WALL, target(CAR, 1099), behind) == [10, 11, 12]


def test_without_walls_a_target_behind_another_is_an_object_of_its_own():
    behind = target(TX + 2.0 * (CAR - TX), 300, amplitude=0.05)
    assert group(POLE, target(CAR, 1099), behind) == [10, 11, 12]


def test_two_targets_side_by_side_that_move_differently_are_two():
    assert group(target(CAR, 1099), target(CAR + np.array([0, 2.0, 0]), -400)) == [10, 11]


def test_targets_that_were_apart_stay_two_while_their_bearings_cross():
    grouper = ObjectGrouper(0.0107)
    for t in np.arange(0.0, 3.0, 0.1):
        walker = np.array([-100.0, -10.0 + 8.0 * t, -4.0])
        paths = WALL, target(CAR, 1099), target(walker, 100, amplitude=0.05)
        assert group(*paths, grouper=grouper, t=t) == [10, 11, 12]
