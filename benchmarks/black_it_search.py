"""black-it's side of `against_black_it`. It needs NumPy 1, so it runs in its own environment and asks for its runs."""

import io
import json
import sys
import time
from contextlib import redirect_stdout

import numpy as np
from black_it.calibrator import Calibrator
from black_it.loss_functions.base import BaseLoss
from black_it.samplers.best_batch import BestBatchSampler
from black_it.samplers.halton import HaltonSampler
from black_it.samplers.random_forest import RandomForestSampler
from black_it.samplers.xgboost import XGBoostSampler

BATCH, ENSEMBLE = 32, 10
REQUESTS = sys.stdout


class Distance(BaseLoss):
    """Of the ensemble's mean statistics from the data's. They come in standard deviations. It may not be negative."""

    def compute_loss(self, sim_data_ensemble, real_data):
        return float(np.log1p(np.nan_to_num(((sim_data_ensemble.mean(axis=0) - real_data) ** 2).mean(), nan=1e9)))

    def compute_loss_1d(self, sim_data_ensemble, real_data):
        raise NotImplementedError


class Remote(Calibrator):
    def simulate_model(self, params):
        """A whole batch at once, as evoind's own jobs get theirs."""
        best = self.params_samp[self.losses_samp.argmin()].tolist() if len(self.losses_samp) else None
        request = {
            "points": params.tolist(),
            "replicates": ENSEMBLE,
            "best": best,
            "seconds": time.process_time() - began,
        }
        print(json.dumps(request), file=REQUESTS, flush=True)
        if not (answer := sys.stdin.readline()):
            sys.exit()
        return np.array(json.loads(answer)).reshape(len(params), ENSEMBLE, -1, 1)


task, began = json.loads(sys.stdin.readline()), time.process_time()
samplers = [kind(batch_size=BATCH) for kind in (HaltonSampler, RandomForestSampler, XGBoostSampler, BestBatchSampler)]
with redirect_stdout(io.StringIO()):
    Remote(
        loss_function=Distance(),
        real_data=np.array(task["observed"])[:, None],
        model=print,  # never called
        parameters_bounds=[[0.0] * task["keys"], [1.0] * task["keys"]],
        parameters_precision=[0.0005] * task["keys"],
        ensemble_size=ENSEMBLE,
        samplers=samplers,
        verbose=False,
        random_state=task["seed"],
        n_jobs=1,
    ).calibrate(1_000_000)
