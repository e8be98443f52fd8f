"""Patients arrive at random, and leave at once if all seats are taken. Time is in hours."""

import simpy

ARRIVALS, MEAN_VISIT = 12.0, 1 / 3
# For an hour of a doctor, of a seat and of a patient's waiting, and for a patient who leaves.
WAGE, RENT, WAITING, LOSS = 60.0, 2.0, 25.0, 90.0
PRIORITY = {"first come": 0, "shortest first": 1, "longest first": -1}  # times a visit's length


def simulate(doctors, seats, order, patients, rng):
    clinic = simpy.Environment()
    staff = simpy.PriorityResource(clinic, doctors)
    gaps = rng.exponential(1 / ARRIVALS, patients)
    waits = []

    def visit(length):
        arrived = clinic.now
        with staff.request(PRIORITY[order] * length) as turn:
            yield turn
            waits.append(clinic.now - arrived)
            yield clinic.timeout(length)

    def arrivals():
        for gap, length in zip(gaps, rng.exponential(MEAN_VISIT, patients), strict=True):
            yield clinic.timeout(gap)
            if len(staff.queue) < seats:
                clinic.process(visit(length))

    clinic.process(arrivals())
    clinic.run()
    for_each = (WAITING * sum(waits) + LOSS * (patients - len(waits))) / patients
    return {"cost": WAGE * doctors + RENT * seats + ARRIVALS * for_each}
