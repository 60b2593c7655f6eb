import os

import pytest

from bci_online.analysis.evaluation import job, workers
from bci_online.analysis.evaluation.study import evaluate
from drivers.errors import InputError
from tests.analysis.evaluation_data import SHORT_WARMUP, answers, simulated_study

FLAGS = {"methods": "none,ea,botda-s", "overrides": SHORT_WARMUP, "permutations": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return simulated_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def alone(folder):
    return answers(evaluate(folder, jobs=1, **FLAGS))


def test_results_do_not_depend_on_the_number_of_workers(folder, alone):
    assert len(alone) == 6
    assert answers(evaluate(folder, jobs=2, **FLAGS)) == alone


def test_a_dask_cluster_gives_the_same_results(folder, alone, distributed):
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    # Even without a dashboard, a scheduler serves its health page, by default on port 8787.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, processes=False, scheduler_kwargs=scheduler, **loopback
    ) as cluster:
        address = cluster.scheduler_address
        assert address.startswith("tcp://127.0.0.1:")
        assert answers(evaluate(folder, scheduler=address, **FLAGS)) == alone
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4


def test_an_address_that_is_no_scheduler_is_bad_input(folder, distributed):
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        evaluate(folder, scheduler="tcp://127.0.0.1:port", **FLAGS)


def test_a_worker_that_dies_costs_only_its_own_job(folder, alone, monkeypatch):
    def numbered(index, each):
        return os._exit(9) if each.split.person == "01" else (index, job.run_job(each))

    monkeypatch.setattr(workers, "_numbered", numbered)
    study = evaluate(folder, jobs=2, **FLAGS | {"methods": "none"})
    assert answers(study) == [alone[1]]
    assert [(f.person, "worker died" in f.message) for f in study.failures] == [("01", True)]


def test_ctrl_c_keeps_what_was_done(folder, alone, monkeypatch):
    def run_job(each):
        if each.split.person == "02":
            raise KeyboardInterrupt
        return job.run_job(each)

    monkeypatch.setattr(workers, "run_job", run_job)
    study = evaluate(folder, jobs=1, **FLAGS)
    assert answers(study) == alone[::2]
    assert [(f.person, f.message) for f in study.failures] == [("02", "Stopped by Ctrl-C.")]
