"""A plug-in. From this folder: swarmframe run formation --set estimator.name=custom_estimator:Averaging"""

import numpy as np

from swarmframe.estimators import Estimator, Inbox, Motion, Setup, SightingKind, Sightings, check_estimator, level_poses
from swarmframe.geometry import se3, so3


class Averaging(Estimator):
    """Each drone moves a little towards the mean of where its neighbours put it."""

    needs = SightingKind.POSE

    def reset(self, setup: Setup) -> None:
        self.poses = level_poses(setup.up)

    def predict(self, motion: Motion) -> None:
        self.poses = self.poses @ motion.T_before_now

    def message(self) -> np.ndarray:
        return self.poses.reshape(-1, 16)

    def correct(self, sightings: Sightings, inbox: Inbox) -> None:
        T_common_sender = inbox.message.reshape(*inbox.sender.shape, 4, 4)
        opinions = T_common_sender @ se3.inverse(sightings.T_body_target)
        pulls = np.where(sightings.seen[..., None, None], opinions - self.poses[:, None], 0)
        blend = self.poses + 0.2 * pulls.mean(axis=1)
        self.poses = se3.from_parts(so3.gram_schmidt(blend[:, :3, :3]), blend[:, :3, 3])


if __name__ == "__main__":
    check_estimator(Averaging)
    print("Averaging passes check_estimator")
