"""Refits on a Dask cluster give what they give here, and the data go there once."""

import joblib
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

import svytrim as svt
from support.samples import PULLED, design_of, survey_table
from svytrim._estimators.replication import _Job

DESIGN = design_of(survey_table(psus=12))
CALLS = {
    "compare": lambda: svt.compare("event ~ x", DESIGN, "binomial"),
    "interval": lambda: svt.fit("y ~ x", DESIGN, interval="replicate"),
}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@PULLED
@pytest.mark.parametrize("call", CALLS)
def test_the_result_is_the_same_and_the_data_are_sent_once(client, call, monkeypatch):
    alone, sent, before = CALLS[call]().tidy(), [], tasks_run(client)
    monkeypatch.setattr(
        _Job, "__getstate__", lambda job: sent.append(1) or vars(job), raising=False
    )
    with joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(CALLS[call]().tidy(), alone, rtol=1e-9)
    assert tasks_run(client) - before > 2
    assert len(sent) == 1
