"""A job's id, and what is wrong with a text that is not one."""

import re
import secrets

ID_LENGTH = 32
JOB_ID = re.compile(rf"[0-9a-f]{{{ID_LENGTH}}}")


def new_job_id() -> str:
    return secrets.token_hex(ID_LENGTH // 2)


def explain_bad_id(text: str) -> str:
    return (
        f"This is not a job's id: {_fault(text)}. An id is {ID_LENGTH} characters out of 0-9 and "
        "a-f. Copy it from the `id` of the answer to your submission, or from GET /jobs."
    )


def _fault(text: str) -> str:
    if JOB_ID.fullmatch(text.strip()):
        return "it has white space around it"
    if JOB_ID.fullmatch(text.strip().strip("\"'“”‘’")):
        return "it has quotation marks around it"
    if JOB_ID.fullmatch(text.lower()):
        return "it has capital letters"
    if JOB_ID.fullmatch(text.replace("-", "")):
        return "it has hyphens"
    faults = []
    if len(text) != ID_LENGTH:
        faults.append(f"it has {len(text):,} character{'s' * (len(text) != 1)}")
    if stray := re.search(r"[^0-9a-f]", text):
        faults.append(f"it has {stray[0]!r} at position {stray.start() + 1}")
    return ", and ".join(faults)
