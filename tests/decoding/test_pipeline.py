"""A lab's scikit-learn or pyRiemann pipeline as a decoder."""

import json
import sys

import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from bci_online.contracts import check_part
from bci_online.decoding.pipeline import PipelineDecoder
from drivers.errors import InputError
from tests.decoding.signals import make_windows


def power():
    return FunctionTransformer(lambda x: np.log(x.var(axis=-1)))


PIPELINES = {
    "tangent": lambda: [Covariances("oas"), TangentSpace(), LogisticRegression()],
    "mdm": lambda: [Covariances(), MDM()],
    "csp": lambda: [Covariances(), CSP(4), LinearDiscriminantAnalysis()],
    "svm": lambda: [power(), StandardScaler(), SVC()],
    "forest": lambda: [power(), RandomForestClassifier(10, random_state=0)],
    "search": lambda: [power(), GridSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=2)],
    "neighbours": lambda: [power(), KNeighborsClassifier(algorithm="brute")],
}


def part_of(steps):
    class Lab(PipelineDecoder):
        name = "lab"

        def pipeline(self):
            return make_pipeline(*steps())

    return Lab


@pytest.mark.parametrize("name", PIPELINES)
def test_a_stored_pipeline_keeps_the_contract_and_answers_as_scikit_learn_does(name):
    part = part_of(PIPELINES[name])
    check_part(part)
    (windows, labels), (later, _) = make_windows(3), make_windows(3, seed=1)
    loaded = part().load_arrays(part().fit(windows, labels).to_arrays())
    theirs = part().pipeline().fit(windows[:, 0], labels)
    np.testing.assert_array_equal(loaded.predict(later), theirs.predict(later[:, 0]))


def test_a_pipeline_that_cannot_be_stored_is_refused_at_calibration():
    part = part_of(lambda: [power(), KNeighborsClassifier(algorithm="kd_tree")])
    with pytest.raises(InputError, match="cannot be stored as arrays"):
        part().fit(*make_windows())


@pytest.mark.parametrize("named", [["this", "s"], ["subprocess", "Popen"]])
def test_a_stored_state_neither_imports_nor_builds_what_it_names(named):
    part = part_of(PIPELINES["svm"])
    arrays = part().fit(*make_windows()).to_arrays()
    state = json.loads(arrays["state"].tobytes())
    state[2]["planted"] = ["estimator", named, {}]
    arrays["state"] = np.frombuffer(json.dumps(state).encode(), np.uint8)
    with pytest.raises(ValueError, match="which the part does not import"):
        part().load_arrays(arrays)
    assert "this" not in sys.modules


def test_a_tree_that_points_outside_itself_is_refused():
    part = part_of(PIPELINES["forest"])
    arrays = part().fit(*make_windows()).to_arrays()
    damaged = {k: np.where(x == 2, 999, x) if x.dtype == np.intp else x for k, x in arrays.items()}
    with pytest.raises(ValueError, match="outside itself"):
        part().load_arrays(damaged)


def test_the_contract_catches_a_decoder_that_looks_at_other_trials():
    batch = FunctionTransformer(lambda x: x - 0.5 * x.mean(axis=0))
    with pytest.raises(AssertionError, match="alone as among others"):
        check_part(part_of(lambda: [power(), batch, LogisticRegression()]))
