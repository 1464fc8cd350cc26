"""The subject as an archive wants it. What is lacking is asked for in one message."""

import re
from typing import Any

from pynwb.file import Subject

from hemobench.core.errors import InputError
from hemobench.core.recording import Recording

# Two words each, since DANDI refuses the name of a subspecies.
_LATIN_NAMES = {
    "child": "Homo sapiens",
    "dog": "Canis familiaris",
    "fetus": "Homo sapiens",
    "guinea-pig": "Cavia porcellus",
    "human": "Homo sapiens",
    "mouse": "Mus musculus",
    "pig": "Sus scrofa",
    "rabbit": "Oryctolagus cuniculus",
    "rat": "Rattus norvegicus",
    "sheep": "Ovis aries",
}
_SPECIES = re.compile(r"[A-Z][a-z]+ [a-z]+|http://purl\.obolibrary\.org/obo/NCBITaxon_\d+")
_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": "U", "unknown": "U", "o": "O"}
_DAYS = {"Y": 365.25, "M": 30.44, "W": 7.0, "D": 1.0}
_NUMBER = r"\d{1,6}(?:\.\d{1,6})?"
_DURATION = re.compile(
    "P(?=.)"
    + "".join(f"(?:({_NUMBER}){unit})?" for unit in _DAYS)
    + rf"(?:T(?=.)(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_OWN_FIELDS = ("id", "age", "sex", "species", "strain", "genotype", "weight_kg")


def subject_of(recording: Recording, file_name: str, warnings: list[str]) -> Subject:
    details = {
        key.casefold() if key.casefold() in _OWN_FIELDS else key: text
        for key, value in recording.subject.items()
        if value is not None and (text := str(value).replace("\0", "").strip())
    }
    age, sex = details.get("age", "").upper(), _SEXES.get(details.get("sex", "").casefold())
    given = details.get("species", "")
    profile = recording.species.name if recording.species else ""
    species = _LATIN_NAMES.get((given or profile).casefold(), given)
    lacking = {
        "age": not _is_age(age)
        and "--subject age=P2Y for two years, P12W for 12 weeks, or P8W/P10W for a range",
        "sex": not sex and "--subject sex=M, F, or U for unknown",
        "species": not _SPECIES.fullmatch(species)
        and '--species rat or the like, or two Latin words, as in --subject species="Felis catus"',
    }
    if asked := [_request(key, details, how) for key, how in lacking.items() if how]:
        raise InputError("\n".join(asked))
    if "id" not in details:
        warnings.append(f"The subject has no id, and is called '{file_name}'. Give --subject id=.")
    named = details.get("id", file_name)
    if (identity := re.sub(r"[/\\]", "-", named)) != named:
        warnings.append(f"An archive takes no slash in an id, so the subject is '{identity}'.")
    others = [f"{key}: {text}" for key, text in details.items() if key not in _OWN_FIELDS]
    weight = details.get("weight_kg", "")
    if weight and not re.fullmatch(r"\d+(\.\d+)?", weight):
        others, weight = [*others, f"weight_kg: {weight}"], ""
    if profile == "fetus":
        others.insert(0, "a fetus")
    optional: dict[str, Any] = {key: details.get(key) for key in ("strain", "genotype")}
    return Subject(
        subject_id=identity,
        age=age,
        sex=sex,
        species=species,
        weight=f"{weight} kg" if weight else None,
        description="; ".join(others) or None,
        **optional,
    )


def _request(key: str, details: dict[str, str], how: str) -> str:
    problem = f"cannot take '{details[key]}' as" if key in details else "needs"
    return f"NWB {problem} the subject's {key}. Give {how}."


def _is_age(text: str) -> bool:
    """An ISO 8601 duration, or a range of two that may lack its upper end."""
    low, slash, high = text.partition("/")
    found = [_DURATION.fullmatch(part) for part in ([low, high] if high else [low])]
    days = [
        sum(float(n or 0) * each for n, each in zip(match.groups(), _DAYS.values(), strict=True))
        for match in found
        if match
    ]
    return len(days) == len(found) and not (slash and high and days[0] >= days[1])
