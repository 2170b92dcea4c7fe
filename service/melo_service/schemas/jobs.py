"""The job, problem and health documents."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from melo_service.schemas.unions import EstimateResult

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Document(BaseModel):
    model_config = ConfigDict(extra="forbid")


class ProblemDetails(Document):
    """An error, in the form of RFC 9457."""

    type: str = Field(description="Always `about:blank`; `code` tells errors apart.")
    title: str = Field(description="The HTTP status in words.")
    status: int = Field(description="The HTTP status.")
    code: str = Field(description="A stable name for the kind of error.")
    detail: str = Field(description="The cause and the remedy, for a person to read.")


class Callback(Document):
    """The delivery of the event that announces a job's end."""

    status: Literal["pending", "delivered", "failed"] = Field(
        description="`pending` until the receiver has answered 2xx, or the service has given up."
    )
    attempts: int = Field(ge=0, description="How often the event has been sent.")


class JobSummary(Document):
    """A job without its result."""

    id: str = Field(description="The job's id, which cannot be guessed.")
    status: JobStatus = Field(description="The last three are final.")
    model: str = Field(description="The request's model.")
    method: str = Field(description="The method of estimation.")
    progress: float = Field(ge=0, le=1, description="The share of the work that is done.")
    attempts: int = Field(ge=0, description="How often it was started; above 1 after a crash.")
    created_at: datetime = Field(description="When it was accepted.")
    started_at: datetime | None = Field(description="When its latest attempt began.")
    finished_at: datetime | None = Field(description="When it ended.")
    expires_at: datetime | None = Field(description="When it will be removed; set once it ends.")
    error: ProblemDetails | None = Field(description="Why it failed, if it did.")
    request_sha256: str | None = Field(
        default=None,
        description="The SHA-256 of the body as it was sent, once decompressed, in hexadecimal. "
        "Null if the release that accepted the job did not record it.",
    )
    file_sha256: str | None = Field(
        default=None, description="The SHA-256 of an upload's file as it was sent."
    )
    report_url: str | None = Field(
        default=None,
        description="A path that opens the job's report in a browser, with no key, for as long as "
        "the job is kept. Whoever has it can read that report, and nothing else.",
    )
    callback: Callback | None = Field(
        default=None, description="The state of its webhook, if it was given a `callback_url`."
    )


class Job(JobSummary):
    """A queued estimation."""

    result: EstimateResult | None = Field(description="The estimates, if it succeeded.")


class JobEvent(Document):
    """What a `callback_url` is sent when its job ends."""

    type: Literal["job.succeeded", "job.failed", "job.cancelled"] = Field(
        description="How the job ended."
    )
    timestamp: datetime = Field(description="When the job ended.")
    data: JobSummary = Field(description="The job as it was then, without its result.")


class JobList(Document):
    """A page of the caller's jobs."""

    jobs: list[JobSummary] = Field(description="Newest first.")
    next_cursor: str | None = Field(
        description="The next page's `cursor`, or null after the last. A page may be short."
    )


class Liveness(Document):
    """The API process answers."""

    status: Literal["alive"] = Field(description="Always `alive`.")
    version: str = Field(description="The service's version.")


class Readiness(Document):
    """Redis answers and a worker is alive."""

    status: Literal["ready"] = Field(description="Always `ready`; otherwise the answer is a 503.")
    workers: int = Field(description="How many Celery workers are alive.")
