"""MHKiT's side of the speed comparisons, run as a process of its own by the Python that has MHKiT.

python benchmarks/peer.py stresses FILE...    noise-corrected five-beam stresses in 600 s windows
python benchmarks/peer.py read FILE           the CPU seconds that decoding takes, after the imports
"""

import json
import sys
import time
import warnings
from contextlib import redirect_stdout

import numpy as np
from mhkit import dolfyn
from mhkit.dolfyn.adp.api import ADPBinner

WINDOW_S, SEGMENT_S = 600, 128


def stresses(path):
    record = dolfyn.read(path)
    binner = ADPBinner(n_bin=round(WINDOW_S * record.fs), fs=record.fs, n_fft=round(SEGMENT_S * record.fs))

    # MHKiT takes the spectrum of one series a call.
    def noise_m_s(series):
        return binner.doppler_noise_level(binner.power_spectral_density(series, freq_units="Hz")).values

    beams = [*record["vel"], record["vel_b5"]]
    noise = np.array([[noise_m_s(series) for series in beam] for beam in beams])
    variances, shear = binner.stress_tensor_5beam(record, noise=noise, orientation="up", beam_angle=25)
    return {"uu": variances[0].values.T.tolist(), "uw": shear[1].values.T.tolist()}


def read(path):
    began_s = time.process_time()
    record = dolfyn.read(path)
    return {"seconds": time.process_time() - began_s, "pings": record.sizes["time"]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in sys.argv[2:]:
        with redirect_stdout(sys.stderr):
            result = {"stresses": stresses, "read": read}[sys.argv[1]](each)
        print(json.dumps(result))
