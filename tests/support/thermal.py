"""Houses and tanks for tests: drawn at random, and stated plainly in cvxpy. No flexhive code."""

import cvxpy as cp
import numpy as np


def heat_pump(**changes):
    house = {"resistance_k_per_kw": 5.8, "capacity_kwh_per_k": 16, "max_kw": 5}
    return {"kind": "heat-pump", **house, "setpoint_c": 20.5, "min_c": 19.5, "max_c": 22, **changes}


def water_heater(**changes):
    tank = {"litres": 250, "max_kw": 3, "loss_w_per_k": 2, "setpoint_c": 55}
    return {"kind": "water-heater", **tank, "min_c": 45, "max_c": 70, **changes}


def random_thermal(rng, slots):
    """With a band that moves, a time constant from an hour to weeks, and often too little power."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def moving(mean, spread):
        steps = np.repeat(rng.uniform(-spread, spread, slots), 4)[:slots]
        return mean + steps * pick(0, 1)

    is_tank, cools = rng.random() < 0.3, rng.random() < 0.3
    setpoint_c = moving(55 if is_tank else 21, 2)
    band = {"min_c": setpoint_c - moving(1, 1), "max_c": setpoint_c + moving(pick(1, 6), 1)}
    own = {"setpoint_c": setpoint_c, **band, "comfort_price": pick(0, 0, 0.002, 0.1)}
    own |= pick({}, {"cop": rng.uniform(1, 5, slots)})
    if is_tank:
        own["draw_kwh"] = rng.uniform(0, 1.5, slots) * (rng.random(slots) < 0.3)
        device = water_heater(**own, loss_w_per_k=pick(0, 2, 40), max_kw=pick(0.5, 3))
    else:
        resistance, hours = rng.uniform(2, 12), pick(1, 6, 100, 800)
        own |= {"resistance_k_per_kw": resistance, "capacity_kwh_per_k": hours / resistance}
        own["outside_c"] = rng.uniform(-6, 6, slots) + (30 if cools else 0)
        own |= {"mode": "cooling" if cools else "heating", "gains_kw": rng.uniform(0, 1, slots)}
        device = heat_pump(**own, max_kw=pick(0, 0.7, 3, 3, 8, 8))
    return {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in device.items()}


class Thermal:
    """One device. Its band is widened, slot by slot, to what any plan can reach."""

    def __init__(self, device, slots, slot_hours, outside_c=0.0):
        def series(key, default=0.0):
            return np.zeros(slots) + device.get(key, default)

        around_c = series("outside_c", outside_c)
        sign, lift = -1 if device.get("mode") == "cooling" else 1, np.maximum(15, 40 - 2 * around_c)
        if device["kind"] == "heat-pump":
            loss, capacity = 1 / device["resistance_k_per_kw"], device["capacity_kwh_per_k"]
            cop, gains_kw = 0.85 * (6.08 - 0.0941 * lift + 0.000464 * lift**2), series("gains_kw")
            cop = cop if sign > 0 else 0.3 * 283.15 / np.maximum(around_c - 10, 15)
        else:
            loss, capacity = device["loss_w_per_k"] / 1000, device["litres"] * 4.186 / 3600
            around_c, cop, gains_kw = series("room_c", 20), 1, -series("draw_kwh") / slot_hours
        keep = self.keep = np.exp(-slot_hours * loss / capacity)
        k_per_kw = (1 - keep) / loss if loss else slot_hours / capacity
        self.rate = sign * k_per_kw * series("cop", cop)
        self.drift = (1 - keep) * around_c + k_per_kw * gains_kw
        self.setpoint_c, self.max_kw = series("setpoint_c"), device["max_kw"]
        self.band_c = np.array([series("min_c"), series("max_c")])
        low, high = self.band_c.copy()
        (low if sign > 0 else high)[-1] = self.setpoint_c[-1]
        ends = np.full(2, self.setpoint_c[0])
        for slot in range(slots):
            ends = keep * ends + self.drift[slot] + sorted([0, self.rate[slot] * self.max_kw])
            low[slot], high[slot] = min(low[slot], ends[1] - 1e-6), max(high[slot], ends[0] + 1e-6)
            ends = ends.clip(low[slot], high[slot])
        self.low_c, self.high_c = low, high
        self.kw, level = cp.Variable(slots, bounds=[0, self.max_kw]), cp.Variable(slots + 1)
        self.constraints = [level[0] == self.setpoint_c[0], level[1:] >= low, level[1:] <= high]
        self.constraints += [
            level[1:] == keep * level[:-1] + self.drift + cp.multiply(self.rate, self.kw)
        ]
        self.per_kh = device.get("comfort_price", 0) * slot_hours
        self.discomfort = self.per_kh * cp.norm1(level[1:] - self.setpoint_c)

    def replay_c(self, power_kw):
        levels = [self.setpoint_c[0]]
        for added_k in self.drift + self.rate * power_kw:
            levels.append(self.keep * levels[-1] + added_k)
        return np.array(levels[1:])

    def discomfort_of(self, power_kw):
        return self.per_kh * np.abs(self.replay_c(power_kw) - self.setpoint_c).sum()
