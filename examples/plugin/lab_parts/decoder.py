"""A decoder: any scikit-learn or pyRiemann pipeline whose last step is a classifier."""

from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from bci_online.parts import Field, PipelineDecoder, Settings


class TangentKeys(Settings):
    penalty: float = Field(1.0, gt=0, description="The strength of the classifier's L2 penalty.")


class TangentLogistic(PipelineDecoder):
    name = "tangent-logistic"
    Settings = TangentKeys

    def pipeline(self) -> Pipeline:
        classifier = LogisticRegression(C=1 / self.settings.penalty)
        return make_pipeline(Covariances("oas"), TangentSpace(), classifier)
