import gymnasium
import pytest

import swarmframe.envs  # noqa: F401


@pytest.fixture
def make():
    """Makes bare environments, and closes them afterwards."""
    made = []

    def make(task="Formation", **arguments):
        made.append(gymnasium.make(f"swarmframe/{task}-v0", **arguments).unwrapped)
        return made[-1]

    yield make
    for env in made:
        env.close()
