"""The rules for end diastole and end systole, in the words of a paragraph on methods."""

from typing import Literal, TypeAlias

EdpRule: TypeAlias = Literal["upstroke", "r-wave", "curvature"]

END_SYSTOLE_RULE = "two thirds of the time from dP/dt max to dP/dt min, or at the peak if later"

EDP_RULES: dict[str, str] = {
    "upstroke": "the foot of the upstroke",
    "r-wave": "the R wave",
    "curvature": "the greatest d²P/dt² of the upstroke",
}
