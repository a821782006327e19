"""The flight controller. It knows the body's velocity, its rates and which way is up: no position, no heading.

Velocity sets the thrust's direction, whose error on the sphere sets the body rates, which set the torque.
"""

import math
from typing import NamedTuple

from swarmframe.assets.airframe import GRAVITY, Airframe
from swarmframe.base.arrays import Floats
from swarmframe.base.kernel import inline
from swarmframe.geometry.algebra import UP, Vec, clip, cross, dot, levelling, limit, put_vec, unit, unrotate, vec

VELOCITY, BODY_RATES, ROTORS = range(3)

Four = tuple[float, float, float, float]


class Gains(NamedTuple):
    """The nominal airframe, and the gains (1/s) that follow from it."""

    dt: float
    mass: float
    inertia_x: float
    inertia_y: float
    inertia_z: float
    lever: float
    thrust_coefficient: float
    torque_ratio: float
    hover_speed: float
    max_rotor_speed: float
    max_lean: float
    rotor_lead: float
    rate: float
    attitude: float
    velocity: float
    position: float

    @classmethod
    def of(cls, airframe: Airframe, dt: float, max_tilt: float) -> "Gains":
        """Each loop is about 2.5 times slower than the one inside it, starting from the motors."""
        lag = max(airframe.motor_lag / 3, 0.025, 4 * dt)
        rate = 0.45 / lag
        return cls(
            dt,
            airframe.mass,
            *airframe.inertia,
            lever=airframe.arm / math.sqrt(2),
            thrust_coefficient=airframe.thrust_coefficient,
            torque_ratio=airframe.torque_ratio,
            hover_speed=airframe.hover_speed,
            max_rotor_speed=airframe.max_rotor_speed,
            max_lean=math.tan(max_tilt),
            rotor_lead=max(airframe.motor_lag / lag, 1.0),
            rate=rate,
            attitude=0.4 * rate,
            velocity=0.18 * rate,
            position=0.07 * rate,
        )


class Onboard(NamedTuple):
    """The flight controller's readings, in the body frame."""

    velocity: Vec
    rates: Vec
    up: Vec
    rotors: Four


@inline
def rotor_commands(mode: int, command: Floats, sensed: Onboard, memory: Floats, gains: Gains) -> Four:
    """The four rotor speeds to ask for. `memory` (6,) is the state of the disturbance observer."""
    if mode == ROTORS:
        return command[0], command[1], command[2], command[3]
    thrust, rates = command[0], vec(command, 1)
    if mode == VELOCITY:
        velocity, disturbance = _observe(sensed, memory, gains)
        thrust, rates = _follow_velocity(vec(command, 0), command[3], velocity, disturbance, sensed.up, gains)
    w, spin_up = sensed.rates, (rates - sensed.rates) * gains.rate
    momentum = Vec(gains.inertia_x * w.x, gains.inertia_y * w.y, gains.inertia_z * w.z)
    # Yaw has little authority, so it gets a softer loop.
    torque = Vec(gains.inertia_x * spin_up.x, gains.inertia_y * spin_up.y, gains.inertia_z * spin_up.z / 2)
    f, now = mix(thrust, torque + cross(w, momentum), gains), sensed.rotors
    return (
        _lead(f[0], now[0], gains),
        _lead(f[1], now[1], gains),
        _lead(f[2], now[2], gains),
        _lead(f[3], now[3], gains),
    )


@inline
def _observe(sensed: Onboard, memory: Floats, gains: Gains) -> tuple[Vec, Vec]:
    """Smooth the velocity, and estimate the acceleration that thrust and gravity leave unexplained."""
    velocity, disturbance, r = vec(memory, 0), vec(memory, 3), sensed.rotors
    lift = (r[0] * r[0] + r[1] * r[1] + r[2] * r[2] + r[3] * r[3]) * (gains.thrust_coefficient / gains.mass)
    miss = (sensed.velocity - velocity) * gains.attitude
    acceleration = UP * lift - sensed.up * GRAVITY + disturbance
    velocity += (acceleration + miss * 2.0 - cross(sensed.rates, velocity)) * gains.dt
    disturbance += (miss * (gains.attitude / 2) - cross(sensed.rates, disturbance)) * gains.dt
    disturbance = limit(disturbance, 0.5 * GRAVITY)
    put_vec(memory, 0, velocity)
    put_vec(memory, 3, disturbance)
    return velocity, disturbance


@inline
def _follow_velocity(
    wanted: Vec, yaw_rate: float, velocity: Vec, disturbance: Vec, up: Vec, gains: Gains
) -> tuple[float, Vec]:
    R_level_body = levelling(up)
    miss, push = wanted - R_level_body @ velocity, R_level_body @ disturbance
    most = GRAVITY * (gains.max_rotor_speed / gains.hover_speed) ** 2
    vertical = clip(GRAVITY + 1.5 * gains.velocity * miss.z - push.z, 0.4 * GRAVITY, 0.9 * most)
    sideways = Vec(gains.velocity * miss.x - push.x, gains.velocity * miss.y - push.y, 0.0)
    # The margin leaves room for the attitude loop's overshoot.
    axis = unrotate(R_level_body, unit(limit(sideways, 0.9 * gains.max_lean * vertical) + UP * vertical))
    error = cross(UP, axis) * math.sqrt(2 / (1 + axis.z + 1e-9))
    thrust = gains.mass * vertical / max(up.z, 0.7) * clip(2 * dot(UP, axis), 0.2, 1.0)
    return thrust, error * gains.attitude + up * yaw_rate


@inline
def mix(thrust: float, torque: Vec, gains: Gains) -> Four:
    """Each rotor's thrust for a wrench. At the limits, roll and pitch come first and yaw last."""
    most = gains.thrust_coefficient * gains.max_rotor_speed**2
    roll, pitch = torque.x * (0.25 / gains.lever), torque.y * (0.25 / gains.lever)
    spread = abs(roll) + abs(pitch)
    if spread > most / 2:
        roll, pitch, spread = roll * most / (2 * spread), pitch * most / (2 * spread), most / 2
    each = clip(thrust / 4, spread, most - spread)
    room = min(each, most - each) - spread
    yaw = clip(torque.z * (0.25 / gains.torque_ratio), -room, room)
    return (each + roll - pitch + yaw, each + roll + pitch - yaw, each - roll + pitch + yaw, each - roll - pitch - yaw)


@inline
def _lead(thrust: float, speed: float, gains: Gains) -> float:
    """Ask for more than the change that is needed, to hurry a slow motor."""
    wanted = math.sqrt(max(thrust, 0.0) * (1 / gains.thrust_coefficient))
    return speed + gains.rotor_lead * (wanted - speed)
