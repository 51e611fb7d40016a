"""A turn law, a duration law and an observable, in a package that rtpsim knows nothing of."""

import numpy as np

import rtpsim


class Wedge(rtpsim.TurnLaw):
    law = "wedge"
    width: float

    @staticmethod
    def sample(random, width):
        return width * (2 * random.uniform() - 1)

    def moments(self, orders):
        return np.sinc(orders * self.width / np.pi)


class TwoStep(rtpsim.DurationLaw):
    law = "two_step"
    first: float
    second: float

    @staticmethod
    def sample(random, first, second):
        return first * random.exponential() + second * random.exponential()

    def mean_duration(self):
        return self.first + self.second

    def laplace(self, s):
        return 1 / ((1 + s * self.first) * (1 + s * self.second))


class SquareOfX(rtpsim.Average):
    name = "square_of_x"
    factor: float = 1.0

    @staticmethod
    def sample(walkers, factor):
        return factor * walkers.x**2

    def theory(self, model, times):
        return (
            self.factor
            * rtpsim.predict(model, times=times, observables={"x_histogram": False})["msd"].theory
            / 2
        )
