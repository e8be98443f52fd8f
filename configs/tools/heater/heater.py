"""A PI controller on a heater with a dead time, a slow body and a quicker sensor."""

import numpy as np
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

PARAMETERS = {"proportional": 1.0, "reset_time": 10.0, "power": 1.0, "lag": 10.0, "dead_time": 2.0}
SENSOR_LAG = 2.0
MOST_DRIVE = 3.0


class Heater(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        for name, value in PARAMETERS.items():
            setattr(self, name, value)
            self.register_variable(
                Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
            )
        self.temperature = self.body = self.reset = 0.0
        self.register_variable(Real("temperature", causality=Fmi2Causality.output))
        self.times, self.drives = [], []

    def do_step(self, now, step):
        if not self.times:
            self.times, self.drives = [now - step], [0.0]
        drive = np.clip(self.proportional * (1 - self.temperature) + self.reset, 0, MOST_DRIVE)
        # The reset follows the drive that is really given, and so cannot wind up.
        self.reset += step * (drive - self.reset) / self.reset_time
        self.times.append(now)
        self.drives.append(drive)
        arriving = np.interp(now - self.dead_time, self.times, self.drives)
        self.body += step * (self.power * arriving - self.body) / self.lag
        self.temperature += float(step * (self.body - self.temperature) / SENSOR_LAG)
        return True
