"""What estimation costs a controller: the scripted controller's success on each task, with each estimator."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from swarmframe.envs import load_scenario
from swarmframe.experiments import run

TASKS = ("formation", "track", "switch", "obstacles")
ESTIMATORS = ("oracle", "filter", "finite-time", "asymptotic", "dead-reckoning")


def fly(task: str, estimator: str, drones: int, seed: int) -> tuple[bool, bool, float]:
    metrics = run(load_scenario(task, {"estimator.name": estimator, "swarm.count": drones, "seed": seed})).metrics
    return metrics["success"], metrics["collisions"] > 0, metrics["formation_error"]


def cell(flights: np.ndarray) -> str:
    successes, crashes = flights[:, :2].sum(0).astype(int).tolist()
    return f"{successes}/{len(flights)}, {100 * np.median(flights[:, 2]):.1f} cm" + f", {crashes} hit" * (crashes > 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="for 8 drones; other teams get a fifth as many")
    seeds = parser.parse_args().seeds
    rows = [(name, 8, seeds) for name in ESTIMATORS] + [("filter", n, max(seeds // 5, 1)) for n in (2, 3, 32)]
    print("| Estimator | Drones | " + " | ".join(f"`{task}`" for task in TASKS) + " |\n" + "|---" * 6 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for estimator, drones, count in rows:
            jobs = [[pool.submit(fly, task, estimator, drones, seed) for seed in range(count)] for task in TASKS]
            cells = [cell(np.array([job.result() for job in column])) for column in jobs]
            print(f"| `{estimator}` | {drones} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
