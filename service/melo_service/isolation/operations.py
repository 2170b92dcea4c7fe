"""The computations that the API and the worker ask for, from bytes to bytes."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from pydantic_core import to_json

from melo_service.estimation import Estimation, prepare, unpack
from melo_service.limits import Limits
from melo_service.stored_request import pack_request


@dataclass(frozen=True)
class Call:
    parts: Sequence[bytes]
    limits: Limits
    progress: Callable[[float], None] | None = None


@dataclass(frozen=True)
class Output:
    """A stored input, a result or a page, with what the caller must know of it unread."""

    content: bytes
    labels: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def to_store(cls, estimation: Estimation, **sources: bytes) -> "Output":
        """`sources` are what the caller sent, whose digests the job keeps."""
        request = estimation.request.model_dump(exclude_unset=True, exclude={"data"})
        labels = {"model": estimation.model, "method": estimation.method}
        labels["work_seconds"] = str(estimation.prepared.work.seconds)
        for name, content in sources.items():
            labels[f"{name}_sha256"] = hashlib.sha256(content).hexdigest()
        return cls(estimation.pack(), labels | pack_request(to_json(request)))


Operation = Callable[[Call], Output]


def prepare_job(call: Call) -> Output:
    return Output.to_store(prepare(call.parts[0], call.limits), request=call.parts[0])


def prepare_upload_job(call: Call) -> Output:
    # Only the processes that read files pay for loading their readers.
    from melo_service.uploads import prepare_with_file, read_form

    content_type, body = call.parts
    form = read_form(content_type.decode("latin-1"), body)
    estimation = prepare_with_file(form["request"], form["file"], call.limits)
    return Output.to_store(estimation, request=body, file=form["file"])


def estimate_now(call: Call) -> Output:
    return Output(prepare(call.parts[0], call.limits, synchronous=True).run())


def run_job(call: Call) -> Output:
    return Output(unpack(call.parts[0]).run(call.progress))


def render_page(call: Call) -> Output:
    """A job's report, labelled with its HTTP headers."""
    from melo_service.report.page import REPORT_HEADERS, render_report

    page = render_report(json.loads(call.parts[0]))
    return Output(page.encode(errors="replace"), REPORT_HEADERS)


def greet(_: Call) -> Output:
    """Its answer shows that the process is ready."""
    return Output(b"")


OPERATIONS: dict[str, Operation] = {
    operation.__name__: operation
    for operation in (prepare_job, prepare_upload_job, estimate_now, run_job, render_page, greet)
}
