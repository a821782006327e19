"""The two ends of the scale: no cooperation at all, and the truth."""

from swarmframe.base.arrays import Floats, identities
from swarmframe.base.kernel import kernel
from swarmframe.estimators.interface import Estimator
from swarmframe.estimators.readings import Motion, Setup
from swarmframe.geometry.algebra import levelling, pose, put_mat, put_pose, vec


class DeadReckoning(Estimator):
    """Each drone integrates its own velocity from where it stands; the frames never agree."""

    def reset(self, setup: Setup) -> None:
        self.poses = level_poses(setup.up)

    def predict(self, motion: Motion) -> None:
        follow_motion(motion, self.poses)


class Oracle(DeadReckoning):
    """The true poses, as other simulators give them: every drone is made an anchor."""


def level_poses(up: Floats) -> Floats:
    """(n, 4, 4): each drone at the origin of a level frame of its own."""
    poses = identities(len(up))
    _level(up, poses)
    return poses


@kernel
def follow_motion(motion: Motion, poses: Floats) -> None:
    for i in range(len(poses)):
        moved = pose(poses[i]) @ pose(motion.T_before_now[i])
        put_pose(poses[i], pose(motion.T_world_anchor[i]) if motion.anchored[i] else moved)


@kernel
def _level(up: Floats, poses: Floats) -> None:
    for i in range(len(poses)):
        put_mat(poses[i], levelling(vec(up[i], 0)))
