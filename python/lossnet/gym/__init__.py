"""Networks whose requests an agent answers, as Gymnasium environments. It needs `lossnet[gym]`."""

from lossnet.gym._environments import Environment, VectorEnvironment
from lossnet.gym._evaluation import evaluate

__all__ = ["Environment", "VectorEnvironment", "evaluate"]
