"""A task and a controller of your own. Run this file, or name the classes on the command line:

swarmframe run formation --set task.name=custom_task:Carousel --set controller.name=custom_task:Cautious
"""

import numpy as np

from swarmframe.controllers import Consensus, read_observation
from swarmframe.envs import Task, load_scenario
from swarmframe.experiments import run
from swarmframe.geometry import so3


class Carousel(Task):
    """The shape turns about the common frame's vertical axis."""

    duration = 20.0

    def __init__(self, turn_rate: float = 0.2) -> None:  # from task.options
        self.turn_rate = turn_rate

    def prepare(self) -> None:
        self.slots = self.setup.slots(self.setup.settings.shape)

    def goals(self, time: np.ndarray) -> np.ndarray:
        return self.slots @ so3.exp(np.outer(time, [0, 0, self.turn_rate])).mT


class Cautious(Consensus):
    """Flies at half speed while the estimator is unsure of its position."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        unsure = read_observation(observation)["position_sigma"] > 0.02
        return super().act(observation) * np.where(unsure, 0.5, 1.0)[..., None]


if __name__ == "__main__":
    metrics = run(load_scenario("formation", {"task.name": "custom_task:Carousel"}), controller=Cautious()).metrics
    print(f"success: {metrics['success']}, formation error: {metrics['formation_error']:.3f} m")
