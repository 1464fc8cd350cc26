"""The rules for end diastole, in the words of a paragraph on methods."""

from typing import Literal, TypeAlias

EdpRule: TypeAlias = Literal["upstroke", "r-wave", "curvature"]

EDP_RULES: dict[str, str] = {
    "upstroke": "the foot of the upstroke",
    "r-wave": "the R wave",
    "curvature": "the greatest d²P/dt² of the upstroke",
}
