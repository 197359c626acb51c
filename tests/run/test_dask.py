import ctypes
import os
import threading
import time

import pytest
from joblib import parallel_config
from sklearn.datasets import load_iris
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from support import BOX, extra

from skde import JADE, AutoDE, DESearchCV, Evaluation, Real

X, y = load_iris(return_X_y=True)
SPACE = {"C": Real(1e-2, 1e2, log=True)}


@pytest.fixture(scope="module")
def client():
    distributed = extra("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "silence_logs": 50}
    addresses = {"host": "127.0.0.1", "dashboard_address": None}
    # Without a dashboard the scheduler still opens a port for its health checks.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options, **addresses, scheduler_kwargs=http) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def dies_once(flag):
    def die():
        try:
            flag.touch(exist_ok=False)
        except FileExistsError:
            return
        os._exit(1)

    return die


@pytest.mark.slow
def test_a_client_as_executor_survives_a_dying_worker(client, tmp_path):
    die = dies_once(tmp_path / "died")

    def func(x):
        if x[0] > 3:
            die()
        return x @ x

    opt = JADE(BOX, pop_size=10, max_evals=60, random_state=0).fit(func, executor=client)
    assert (tmp_path / "died").exists()
    assert opt.n_evals_ == 60 and opt.best_value_ == opt.best_x_ @ opt.best_x_
    with pytest.raises(ZeroDivisionError):
        opt.fit(lambda x: 1 / 0, executor=client)


def test_a_search_sends_its_data_once_and_survives_a_dying_worker(client, tmp_path):
    die, origin, sent = dies_once(tmp_path / "died"), os.getpid(), tmp_path / "sent"

    class Rows(list):
        def __reduce__(self):
            if os.getpid() == origin:
                with sent.open("a") as log:
                    log.write(".")
            return list, (self[:],)

    def scoring(estimator, X, y):
        if estimator.C > 2 and os.getpid() != origin:
            die()
        return estimator.score(X, y)

    options = {"n_iter": 10, "cv": 3, "scoring": scoring, "random_state": 0}
    client.wait_for_workers(2)
    with parallel_config("dask"):
        search = DESearchCV(SVC(), SPACE, n_jobs=-1, **options).fit(Rows(X.tolist()), y)
    serial = DESearchCV(SVC(), SPACE, **options).fit(X, y)
    assert search.cv_results_["params"] == serial.cv_results_["params"]
    assert (tmp_path / "died").exists()
    assert len(sent.read_text()) <= 3  # Dask pickles one message more than once; there are 30 fits


@pytest.mark.slow
def test_a_timeout_counts_from_the_start_of_an_evaluation(client, tmp_path):
    def func(x):
        while x[0] == 1 and not (tmp_path / "released").exists():
            time.sleep(0.05)
        return x[0]

    client.wait_for_workers(2)
    busy = [client.submit(time.sleep, 2, pure=False) for _ in range(2)]
    opt = JADE([(0, 9)], pop_size=4, init=[1, 2, 3, 4], max_evals=4)
    with pytest.warns(UserWarning, match="^1 evaluations .* Timed out"):
        opt.fit(func, executor=client, timeout=1.5)
    (tmp_path / "released").touch()
    assert opt.best_value_ == 2 and all(future.done() for future in busy)


@pytest.mark.skipif(os.name != "posix", reason="calls C's sleep")
def test_a_timeout_sees_a_hang_that_holds_the_gil(client):
    def func(x):
        if x[0] == 1:
            ctypes.PyDLL(None).sleep(3)
        return x[0]

    client.wait_for_workers(2)
    opt = JADE([(0, 9)], pop_size=4, init=[2, 1, 3, 4], max_evals=2)
    with pytest.warns(UserWarning, match="^1 evaluations .* Timed out"):
        assert opt.fit(func, executor=client, timeout=1).best_value_ == 2


@pytest.mark.slow
def test_a_rerun_after_a_lost_worker_has_a_clock_of_its_own(client, tmp_path):
    die = dies_once(tmp_path / "died")

    def func(x):
        time.sleep(1.6)
        die()
        return 7

    client.wait_for_workers(2)
    assert JADE(BOX, max_evals=1).fit(func, executor=client, timeout=3).best_value_ == 7


MEETING = threading.Barrier(3)


def meets(x):
    return MEETING.wait(60)


def test_a_cluster_that_starts_empty_is_followed():
    distributed = extra("distributed")
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"n_workers": 0, "threads_per_worker": 3, "processes": False, "protocol": "tcp"}
    addresses = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": http}
    with (
        distributed.LocalCluster(**options, **addresses) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        threading.Timer(0.3, cluster.scale, [1]).start()
        assert JADE(BOX, max_evals=6).fit(meets, executor=client).best_value_ == 0


def test_an_ensemble_is_the_same_on_a_cluster_and_a_timeout_is_refused(client):
    space = {"max_depth": [1, 2, 3], "max_features": [1], "random_state": [0, 1, 2]}
    search = DESearchCV(DecisionTreeClassifier(), space, n_iter=6, ensemble=3, random_state=0)
    expected = search.set_params(scoring="neg_log_loss").fit(X, y).predict_proba(X)
    with parallel_config("dask"):
        assert (search.set_params(n_jobs=2).fit(X, y).predict_proba(X) == expected).all()
        assert len(search.ensemble_weights_) > 1
        with pytest.raises(ValueError, match="Leave timeout out"):
            search.set_params(timeout=5).fit(X, y)


def test_a_front_is_the_same_on_a_cluster_and_survives_failures(client):
    def func(x):
        if x[1] > 0.9:
            raise RuntimeError("no mesh")
        return Evaluation([x[0], 1 - x[0] + x[1]], violations=[0.2 - x[0]])

    def front(**options):
        opt = AutoDE([(0, 1)] * 2, n_objectives=2, max_evals=24, init=[[0.5, 1]], random_state=0)
        with pytest.warns(UserWarning, match="no mesh"):
            return opt.fit(func, on_error="record", **options).front_

    serial = front(batch_size=4)
    with parallel_config("dask"):
        assert front(batch_size=4, n_jobs=2)["value_1"].tolist() == serial["value_1"].tolist()

    streamed = front(executor=client)
    assert len(streamed["id"]) >= 5 and streamed["x0"].min() >= 0.2
    assert streamed["value_1"].tolist() == (1 - streamed["x0"] + streamed["x1"]).tolist()
