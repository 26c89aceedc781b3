"""Neural networks."""

from ._network import NetworkRegressor
from ._perceptron import Perceptrons, PerceptronSettings, train
