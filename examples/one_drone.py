"""The code that runs on board, with no simulator: two drones, each with an estimator of one row."""

import numpy as np

from swarmframe.estimators import Filter, Inbox, Motion, Setup, SightingKind, Sightings
from swarmframe.geometry import se3

DT = 0.02
UP = np.array([[0.0, 0.0, 1.0]])


class OnBoard:
    def __init__(self, number: int) -> None:
        self.estimator = Filter()
        self.estimator.reset(Setup(np.array([number]), np.array([number], np.uint64), UP, 0.01, 0.001))

    def move(self, time: float, twist: np.ndarray) -> np.ndarray:
        """Takes the odometry's mean body twist, and returns the message to broadcast."""
        motion = Motion.still(1)
        motion.time[:], motion.dt[:], motion.twist[:], motion.T_before_now[:] = time, DT, twist, se3.exp(DT * twist)
        motion.up[:], motion.up_noise[:] = UP, 0.01
        self.estimator.predict(motion)
        return self.estimator.message()[0].copy()

    def meet(self, sender: int, message: np.ndarray, we_see: np.ndarray, they_see: np.ndarray) -> None:
        """Takes a neighbour's message, and the positions at which each saw the other at that instant."""
        sightings, inbox = Sightings.empty(1, 1), Inbox.empty(1, 1, len(message))
        inbox.sender[:], inbox.message[:] = sender, message
        for slot, position in ((sightings, we_see), (inbox.seen_by, they_see)):
            slot.kind[:], slot.covariance[:] = SightingKind.POSITION, 0.05**2 * np.eye(3)
            slot.T_body_target[..., :3, 3] = position
        self.estimator.correct(sightings, inbox)


# What follows stands in for the world, the sensors and the radio.
random, drones = np.random.default_rng(0), [OnBoard(0), OnBoard(1)]
T_world_body = se3.exp([[0, 0, 1, 0, 0, 0.5], [2, 1, 1, 0, 0, -2]])
twists = np.array([[0.5, 0, 0, 0, 0, 0.3], [0.3, 0, 0, 0, 0, -0.2]])
for step in range(1, 251):
    T_world_body = T_world_body @ se3.exp(DT * twists)
    messages = [drone.move(step * DT, twist) for drone, twist in zip(drones, twists, strict=True)]
    offsets = (se3.inverse(T_world_body) @ T_world_body[::-1])[:, :3, 3]
    seen = offsets + random.normal(0, 0.05, (2, 3))
    drones[0].meet(1, messages[1], seen[0], seen[1])
    drones[1].meet(0, messages[0], seen[1], seen[0])

first, second = (drone.estimator.poses[0] for drone in drones)
error = np.linalg.norm((se3.inverse(first) @ second)[:3, 3] - offsets[0])
print(f"joined: {[bool(drone.estimator.joined[0]) for drone in drones]}; they place each other to {error:.3f} m")
