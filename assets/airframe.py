"""A quadrotor as data."""

import math
from pathlib import Path
from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from swarmframe.assets.lookup import locate
from swarmframe.base.errors import InputError
from swarmframe.base.settings import Settings, read_toml

GRAVITY = 9.81
URDF_ARM = 0.046  # quadrotor.urdf is drawn at this size, and scaled to each airframe


class Airframe(Settings):
    """An X quadrotor. Rotors 0 to 3 are front left, rear left, rear right and front right."""

    mass: float = Field(ge=1e-3, le=100)
    """kg."""
    inertia: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    """kg m² about the body's x, y and z."""
    arm: float = Field(ge=0.01, le=2)
    """m from the centre to a rotor. The body collides as a disc 1.52 arms in radius and 0.65 arms high."""
    thrust_coefficient: float = Field(gt=0, le=1)
    """N/(rad/s)² of one rotor."""
    torque_ratio: PositiveFloat
    """m: a rotor's torque over its thrust."""
    max_rotor_speed: float = Field(gt=0, le=1e6)
    """rad/s."""
    motor_lag: float = Field(gt=0, le=0.5)
    """s: the time constant of a rotor's speed."""
    drag: float = Field(default=0.0, ge=0)
    """N per m/s of airspeed in the rotor plane at hover; it grows with rotor speed."""
    ground_effect: float = Field(default=0.12, ge=0, le=1)
    """The share of thrust gained when landed; it falls by 1/e with each arm of height."""
    downwash: float = Field(default=0.73, ge=0, le=1)
    """The share of its thrust that the wake would put on a drone right below, before it spreads."""

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        if self.max_rotor_speed < 1.1 * self.hover_speed:
            raise ValueError(f"max_rotor_speed is too low: hovering alone takes {self.hover_speed:.0f} rad/s")
        if self.max_rotor_speed > 5 * self.hover_speed:
            raise ValueError(
                f"max_rotor_speed is over 5 times the {self.hover_speed:.0f} rad/s that hovering takes; is it in rpm?"
            )
        least, most = self.mass * (self.arm / 20) ** 2, self.mass * self.radius**2
        if not least <= min(self.inertia) <= max(self.inertia) <= most:
            raise ValueError(f"inertia must be from {least:.2g} to {most:.2g} kg m² for this mass and arm")
        if self.torque_ratio > self.arm:
            raise ValueError(f"torque_ratio must be less than the arm, {self.arm:g} m")
        if self.drag > 10 * self.mass:
            raise ValueError(f"drag must be at most {10 * self.mass:.3g} N per m/s for this mass")
        return self

    @property
    def hover_speed(self) -> float:
        """rad/s."""
        return math.sqrt(self.mass * GRAVITY / (4 * self.thrust_coefficient))

    @property
    def radius(self) -> float:
        """m, of the collision disc."""
        return 0.07 * self.arm / URDF_ARM

    @property
    def half_height(self) -> float:
        """m, of the collision disc."""
        return 0.015 * self.arm / URDF_ARM

    @property
    def clearance(self) -> float:
        """m between centres that controllers keep. Default spacings are multiples of it."""
        return 2.6 * self.radius + 0.218


def load_airframe(name: str | Path) -> Airframe:
    """A built-in airframe by name, or a TOML file with the fields of `Airframe`."""
    path = locate("airframe", name)
    values = read_toml(path)
    try:
        return Airframe.parse(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
