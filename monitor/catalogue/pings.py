"""The variables of exported pings: their units, meanings and CF standard names."""

from monitor.catalogue.metric import SPEED

_OWN = "Velocity along the instrument's own {} axis; it has no compass"
# By name: the unit, the meaning and the standard name.
PING_VARIABLES = {
    "east": (SPEED, "Eastward velocity, with the beams' noise", "eastward_sea_water_velocity"),
    "north": (SPEED, "Northward velocity, with the beams' noise", "northward_sea_water_velocity"),
    "up": (SPEED, "Upward velocity, with the beams' noise", "upward_sea_water_velocity"),
    **{axis: (SPEED, _OWN.format(axis.upper()), "") for axis in "xyz"},
    "height": ("m", "Height above the bed, or above the instrument if its own is not set", ""),
    "flags": ("", "The flags of the cell in the window that holds the ping", ""),
    "beams": (
        SPEED,
        "Cleaned velocity along each beam, head motion out, or X, Y, Z and Z2 where there are no beams",
        "",
    ),
    "rejected": ("", "Why the beam's sample was rejected", ""),
    "altered": ("", "How the cleaning changed a sample that was kept", ""),
    "pressure": ("dbar", "Pressure, as the instrument gives it", ""),
    "temperature": ("degree_Celsius", "Temperature of the water", "sea_water_temperature"),
    "heading": ("degree", "Heading, as the instrument gives it", ""),
    "pitch": ("degree", "Pitch, as the instrument gives it", ""),
    "roll": ("degree", "Roll, as the instrument gives it", ""),
}
