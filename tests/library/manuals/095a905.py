"""The plug-ins of the manual at 095a905, as they stood there."""

import jax.numpy as jnp
import numpy as np

import rtpsim


class Wedge(rtpsim.TurnLaw):
    """Uniform between -width and width."""

    law = "wedge"
    width: float

    @staticmethod
    def sample(random, width):
        return width * (2 * random.uniform() - 1)

    def moments(self, orders):
        return np.sinc(orders * self.width / np.pi)


class TwoStep(rtpsim.DurationLaw):
    """The sum of two exponential waits."""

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


class Escaped(rtpsim.Average):
    """The share of walkers beyond a radius."""

    name = "escaped"
    radius: float

    @staticmethod
    def sample(walkers, radius):
        return jnp.hypot(walkers.x, walkers.y) > radius


rtpsim.check_turn_law(Wedge(width=2))
rtpsim.check_duration_law(TwoStep(first=1, second=0.3))

state = rtpsim.State(
    name="run", speed=1, duration=TwoStep(first=1, second=0.3), turn=Wedge(width=2)
)
model = rtpsim.Model(states=[state], start="run")
result = rtpsim.simulate(model, times=[1, 10], seed=1, observables=[Escaped(radius=5)])
print(result["escaped"].value, result.verdict)


class Shear(rtpsim.Drift):
    law = "shear"
    rate: float

    @staticmethod
    def flow(position, rate):
        return jnp.array([rate * position[1], 0.0])


class Stripes(rtpsim.Attractant):
    law = "stripes"
    period: float

    @staticmethod
    def concentration(position, period):
        return jnp.cos(2 * jnp.pi * position[0] / period)


class Sigmoid(rtpsim.TaxisLaw):
    law = "sigmoid"
    gain: float

    @staticmethod
    def factor(past, slope, gain):
        return 1 - jnp.tanh(gain * slope)


rtpsim.check_drift(Shear(rate=0.1))
rtpsim.check_attractant(Stripes(period=10))
rtpsim.check_taxis_law(Sigmoid(gain=2))

state = rtpsim.State(speed=1, duration=rtpsim.Exponential(rate=1), taxis=Sigmoid(gain=2))
model = rtpsim.Model(states=[state], drift=Shear(rate=0.1), attractant=Stripes(period=10))
print(rtpsim.simulate(model, times=[10], walkers=1e4, seed=1)["msd"].value)
