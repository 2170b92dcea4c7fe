"""Ordinary regressions on the data sets of Wooldridge's Introductory Econometrics."""

from typing import Any

Request = dict[str, Any]


def _probit(outcome: str, regressors: str, **fields: Any) -> Request:
    return {"model": "probit", "outcome": outcome, "regressors": regressors.split(), **fields}


def _iv(outcome: str, endogenous: str, exogenous: str, instruments: str, **fields: Any) -> Request:
    equation = {"outcome": outcome, "endogenous": [endogenous], "exogenous": exogenous.split()}
    roles = {"equations": [equation], "instruments": instruments.split()}
    return {"model": "iv_system", "method": "analytic", **roles, **fields}


def _peak(output: str, input: str, controls: str = "", **fields: Any) -> Request:
    """The turning point of a quadratic: the optimum of a free input."""
    roles = {"output": output, "input": input, "controls": controls.split()}
    prices = {"output_price": 1, "input_price": 0}
    return {"model": "quadratic_production", "method": "analytic", **roles, **prices, **fields}


def _ratio(outcome: str, regressors: str, top: str, bottom: str, **fields: Any) -> Request:
    return {
        "model": "ratio",
        "method": "analytic",
        "regression": {"outcome": outcome, "regressors": regressors.split()},
        "targets": [{"name": "ratio", "numerator": top, "denominator": bottom}],
        **fields,
    }


def _by(column: str) -> Request:
    return {"standard_errors": "cluster", "cluster": column}


REGRESSIONS: list[tuple[str, Request]] = [
    ("mroz", _probit("inlf", "nwifeinc educ exper exper^2 age kidslt6 kidsge6")),
    ("loanapp", _probit("approve", "white hrat obrat loanprc unem male married dep sch pubrec")),
    ("pntsprd", _probit("favwin", "spread favhome fav25 und25")),
    ("jtrain2", _probit("unem78", "train unem74 unem75 age educ black hisp married")),
    ("401ksubs", _probit("e401k", "inc inc^2 age age^2 male")),
    ("affairs", _probit("affair", "male age yrsmarr kids relig educ ratemarr")),
    ("smoke", _probit("restaurn", "educ lcigpric white age lincome")),
    ("happiness", _probit("vhappy", "occattend regattend educ teens female")),
    ("mroz", _iv("lwage", "educ", "exper expersq", "motheduc fatheduc")),
    ("card", _iv("lwage", "educ", "exper expersq black smsa south smsa66", "nearc4")),
    ("wage2", _iv("lwage", "educ", "", "sibs")),
    ("bwght", _iv("lbwght", "packs", "", "cigprice")),
    ("openness", _iv("inf", "open", "lpcinc", "lland")),
    ("fertil2", _iv("children", "educ", "age agesq", "frsthalf")),
    ("401ksubs", _iv("pira", "p401k", "inc incsq age agesq", "e401k")),
    ("fish", _iv("ltotqty", "lavgprc", "mon tues wed thurs", "wave2 wave3")),
    ("airfare", _iv("lpassen", "lfare", "ldist ldistsq y98 y99 y00", "concen", **_by("id"))),
    ("crime4", _iv("lcrmrte", "lprbarr", "lprbconv lpolpc ldensity", "lmix", **_by("county"))),
    ("jtrain", _iv("lscrap", "hrsemp", "d88 d89", "grant", **_by("fcode"))),
    ("wage1", _peak("wage", "exper")),
    ("wage1", _peak("lwage", "exper", "educ tenure tenursq female")),
    ("smoke", _peak("cigs", "age", "lincome lcigpric educ restaurn")),
    ("rdchem", _peak("rdintens", "sales")),
    ("fertil1", _peak("kids", "age", "educ black east northcen west farm")),
    ("nbasal", _peak("points", "exper", "age coll")),
    ("bwght2", _peak("lbwght", "npvis", "mage magesq")),
    ("ceosal2", _peak("lsalary", "ceoten", "lsales lmktval")),
    ("wagepan", _peak("lwage", "exper", "educ black hisp married union", **_by("nr"))),
    ("hprice1", _ratio("price", "lotsize sqrft bdrms", "bdrms", "sqrft")),
    ("hprice2", _ratio("lprice", "lnox dist rooms stratio", "lnox", "rooms")),
    ("twoyear", _ratio("lwage", "jc univ exper", "jc", "univ")),
    ("phillips", _ratio("cinf", "unem", "-intercept", "unem")),
    ("wagepan", _ratio("lwage", "educ exper union married", "union", "educ", **_by("nr"))),
    ("airfare", _ratio("lfare", "concen ldist y98 y99 y00", "concen", "ldist", **_by("id"))),
]
