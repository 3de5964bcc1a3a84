"""Flow with a known stress tensor, and heads in it.

The geometry follows the makers' own definitions and shares no code with the product or its simulator.
"""

import numpy as np

from drivers import Head, Readings, make_encoder

START_NS = 1_750_000_200 * 10**9  # a multiple of 600 s
# u along the flow, v to its left, w up.
TENSOR = np.array([[0.040, 0.002, -0.008], [0.002, 0.024, 0.003], [-0.008, 0.003, 0.012]])


def about(axis, degrees):
    """A right-handed turn about axis 0, 1 or 2."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    turn = np.eye(3)
    turn[i, i] = turn[j, j] = np.cos(np.radians(degrees))
    turn[j, i] = np.sin(np.radians(degrees))
    turn[i, j] = -turn[j, i]
    return turn


def earth_beams(model, head):
    """[beam, east/north/up]: what each beam reports of the water's velocity."""
    angle = np.radians(20 if model == "workhorse" else 25)
    s, c = np.sin(angle), np.cos(angle)
    if model == "signature":
        # Positive away from the head; the heading is that of X.
        beams = np.array([[s, 0, c], [0, -s, c], [-s, 0, c], [0, s, c], [0, 0, 1]])
        roll = head.roll_deg + (0 if head.looking_up else 180)
        turn = about(2, 90 - head.heading_deg) @ about(1, -head.pitch_deg) @ about(0, roll)
    else:
        # Positive toward the head; the heading is that of Y, and Z points into the housing.
        beams = np.array([[s, 0, c], [-s, 0, c], [0, -s, c], [0, s, c], [0, 0, 1]])
        pitch = np.degrees(np.arctan(np.tan(np.radians(head.pitch_deg)) * np.cos(np.radians(head.roll_deg))))
        roll = head.roll_deg + (180 if head.looking_up else 0)
        turn = about(2, -head.heading_deg) @ about(0, pitch) @ about(1, roll)
    return beams[: 4 + head.vertical_beam] @ turn.T


def flow_axes(toward_deg):
    """Columns are u, v and w in east, north and up."""
    return about(2, 90 - toward_deg)


def eddies(rng, shape, pings, rate_hz, time_scale_s=3.0, band_hz=(0, np.inf), top_hz=np.inf):
    """[*shape, ping]: the part in `band_hz` of a von Kármán process of unit variance."""
    frequency = np.fft.rfftfreq(pings, 1 / rate_hz)
    power = (1 + 70.8 * (frequency * time_scale_s) ** 2) ** (-5 / 6)
    power[0] = power[-1] = 0
    power[frequency >= top_hz] = 0
    power *= ((frequency >= band_hz[0]) & (frequency < band_hz[1])) / power.sum()
    amplitude = rng.normal(size=(*shape, len(power))) + 1j * rng.normal(size=(*shape, len(power)))
    return np.fft.irfft(amplitude * np.sqrt(power), pings) * pings / 2


def beam_velocities(
    rng, beams, head, seconds, toward_deg, speed_m_s=2.0, noise_m_s=0.1, tensor=TENSOR, top_hz=np.inf
):
    """[ping, beam, cell]. Cells are independent; eddies above 0.15 Hz differ between beams."""
    pings, rate_hz = round(seconds * head.rate_hz), head.rate_hz
    weights = beams @ flow_axes(toward_deg) @ np.linalg.cholesky(tensor)
    large = eddies(rng, (3, head.cells), pings, rate_hz, band_hz=(0, 0.15), top_hz=top_hz)
    small = eddies(rng, (len(beams), head.cells), pings, rate_hz, band_hz=(0.15, np.inf), top_hz=top_hz)
    mean = beams @ flow_axes(toward_deg)[:, 0] * speed_m_s
    velocity = np.einsum("bk,kcp->pbc", weights, large) + mean[:, None]
    velocity += small.transpose(2, 0, 1) * np.linalg.norm(weights, axis=1)[:, None]
    return velocity + rng.normal(0, noise_m_s, velocity.shape)


def stream(model, head, channels_m_s, pressure_dbar=60.0, correlation_pct=95.0, time_ns=None):
    """The bytes of a recording of [ping, channel, cell]."""
    encoder = make_encoder(model, head)
    if time_ns is None:
        time_ns = START_NS + np.rint(np.arange(len(channels_m_s)) * 1e9 / head.rate_hz).astype(np.int64)
    readings = Readings(
        time_ns=time_ns,
        channels_m_s=channels_m_s,
        correlation_pct=np.broadcast_to(correlation_pct, channels_m_s.shape),
        amplitude_db=np.full(channels_m_s.shape, 60.0),
        pressure_dbar=np.broadcast_to(pressure_dbar, len(time_ns)),
    )
    return encoder.preamble(int(time_ns[0])) + encoder.encode(readings)


def profiler_stream(seed, model="signature", seconds=600, toward_deg=90.0, flow=None, wire=None, **head):
    """`flow` goes to `beam_velocities`, `wire` to `stream`, and the rest to the `Head`."""
    head = Head(**{"rate_hz": 4.0, "cells": 16, "heading_deg": 90.0} | head)
    beams = earth_beams(model, head)
    velocity = beam_velocities(np.random.default_rng(seed), beams, head, seconds, toward_deg, **(flow or {}))
    return stream(model, head, velocity, **(wire or {}))
