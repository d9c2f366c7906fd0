"""The `fusion` estimator: from readings to the filter's steps."""

from spillback.estimators.base import Estimate, Estimator
from spillback.estimators.bounds import SHORTEST_PERIOD_S, SLACK_S
from spillback.estimators.correction import Corrector, Weights
from spillback.estimators.fusion.answers import Answers
from spillback.estimators.fusion.health import Health
from spillback.estimators.fusion.intake import Intake
from spillback.estimators.fusion.learning import Learning
from spillback.estimators.fusion.ledger import Ledger
from spillback.estimators.fusion.model import Model
from spillback.estimators.fusion.probes import FOLLOWED, Probes
from spillback.estimators.fusion.road import Road
from spillback.estimators.fusion.service import Service
from spillback.estimators.fusion.traffic import allow_for_gridlock, correct_entry, correct_mid
from spillback.estimators.parameters import parameter
from spillback.estimators.readings import Reading

STEP_S = 5.0  # shorter readings are only added up until a step is full
LONGEST_S = 900.0  # after a longer reading or gap, the traffic is forgotten
LATEST_S = 1e11  # a later time is no time, and its reading is passed over
PULSED = 0.3  # what is left of a loop's noise once its pulses have been checked
STILL_TRIPS = 2.0  # of stillness, after which the same evidence again would make it too sure


class Fusion(Estimator):
    """One Bayesian filter for whatever the link has: loops, the signal or meter, and probes."""

    count_noise: float = parameter(
        0.1, "Variance that a loop adds for each vehicle, at the start", gt=0, le=10
    )
    storage_scale: float = parameter(
        1.0, "Vehicles that fit over what the geometry gives, at the start", ge=0.2, le=5
    )
    capacity_scale: float = parameter(
        1.0, "Flow out of a queue over the meter's or green's rate, at the start", ge=0.1, le=10
    )
    travel_scale: float = parameter(1.0, "Free travel time over the usual", ge=0.2, le=5)
    correction: Weights | None = parameter(
        None, "A correction that `spillback calibrate` fitted to true counts"
    )

    def start(self) -> None:
        road = Road(self.link, self.storage_scale, self.travel_scale)
        noise = self.count_noise * (PULSED if road.has_pulses else 1.0)
        probes = FOLLOWED if "probes" in self.link.sensors else 0
        model = self.model = Model(road, noise, self.capacity_scale, probes)
        self._health, self._service, self._learning = Health(model), Service(model), Learning(model)
        self._intake, self._answers = Intake(model, self._health), Answers(self.link, self._service)
        observers = model.observers
        self._mids = list(zip(observers, observers[1:], observers[2:], strict=False))[::-1]
        self._still_s = STILL_TRIPS * road.length_m / road.speed_m_s
        self._restart(0.0)

    def resume(self) -> None:
        """Forget the traffic, and keep what was learnt about the site."""
        self._restart(self.model.end_s)

    def update(self, reading: Reading) -> Estimate:
        end_s, period_s = reading.time_s, reading.period_s
        if SHORTEST_PERIOD_S < period_s <= LONGEST_S and -LATEST_S < end_s < LATEST_S:
            gap_s = end_s - period_s - self.model.end_s
            if not -0.5 * period_s < gap_s < LONGEST_S or not self._is_under_way:
                self._restart(end_s - period_s)
            elif gap_s > 0.5 * period_s:
                self._take(Reading(end_s - period_s, gap_s))
            self._take(reading)
        else:
            period_s = STEP_S
        probes_veh = float(len(self._probes.on_link))
        estimate = self._answers.estimate(
            period_s, self._ledger.count_veh, probes_veh, self._health.faults
        )
        return self._corrector.apply(reading, estimate) if self._corrector else estimate

    def _take(self, reading: Reading) -> None:
        self._is_under_way = True
        new_probes = self._probes.take(reading.probes, reading.time_s) if reading.probes else 0
        self._intake.take(reading, new_probes)
        if self.model.step_s >= STEP_S - SLACK_S:
            self._step()
        if self._ledger.count_veh >= 0.0:
            stations = self._intake.stations(reading)
            self._ledger.enter(stations, reading.period_s, self._intake.miscounted)

    def _step(self) -> None:
        """Predict, correct from the exit back to the entry, and learn."""
        model = self.model
        model.predict()
        if allow_for_gridlock(model) or self._has_moved():
            self._moved_s = model.end_s
        if model.start_s <= self._moved_s + self._still_s:
            self._service.correct()
            for up, here, down in self._mids:
                correct_mid(model, up, here, down)
            correct_entry(model)
        if model.probes:
            self._probes.correct()
        self._learning.note_step()
        model.finish()
        self._health.review()

    def _has_moved(self) -> bool:
        """Whether any vehicle passed a station in the step, or could have left."""
        line = self.model.stop_line
        if line.offered_veh > line.start_veh:
            return True
        return max([here.passed_veh for here in self.model.observers]) > 0.0

    def _restart(self, time_s: float) -> None:
        self.model.restart(time_s)
        self._health.restart()
        self._learning.restart()
        self._probes, self._ledger = Probes(self.link, self.model), Ledger(self.model)
        self._corrector = Corrector(self.link, self.correction) if self.correction else None
        self._moved_s, self._is_under_way = time_s, False
