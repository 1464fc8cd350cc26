"""The end of the QRS complex."""

import numpy as np

from hemobench.analysis.beats.shapes import values_at
from hemobench.analysis.ecg_intervals.averaging import averaged
from hemobench.analysis.ecg_intervals.odds import (
    INNER,
    MARGIN,
    Model,
    Search,
    distance_terms,
    end_terms,
)
from hemobench.analysis.ecg_intervals.strip import Strip
from hemobench.core.arrays import Booleans, Floats

STEPS_PER_QRS = 30
BEFORE_R, _AFTER_R = 24, 72


def complex_rows(strip: Strip, kin: Booleans) -> Floats:
    """Each averaged complex, upright, and from the level of its onset."""
    lead = strip.lead
    places = strip.r_peaks[:, None] + lead.qrs / STEPS_PER_QRS * np.arange(-BEFORE_R, _AFTER_R + 1)
    rows = values_at(lead.samples, places) - values_at(lead.samples, strip.onsets)[:, None]
    return averaged(rows * strip.sign, kin, strip.is_recorded(places[:, 0], places[:, -1]))


def qrs_ends(strip: Strip, rows: Floats, model: Model) -> Floats:
    step = strip.lead.qrs / STEPS_PER_QRS
    columns = np.arange(rows.shape[1], dtype=np.float32) - BEFORE_R
    durations = columns[INNER] + ((strip.r_peaks - strip.onsets) / step)[:, None]
    terms = end_terms(rows, 1.6, columns < 1.5 * STEPS_PER_QRS)
    terms |= distance_terms((durations - STEPS_PER_QRS) / 8)
    allowed = np.broadcast_to(columns[INNER] > 1, durations.shape)
    origins = strip.r_peaks + step * (MARGIN - BEFORE_R)
    return model.locate(strip, Search("qrs_end", terms, allowed, origins, step, 20))[0]
