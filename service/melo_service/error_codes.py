"""Every error's code, with what it means. The manual's table is made from this."""

from typing import NamedTuple


class ErrorGroup(NamedTuple):
    title: str
    meanings: dict[str, str]
    status: int = 422


_REQUEST = {
    "invalid_json": "The body, or a JSON file, is not valid JSON.",
    "invalid_gzip": "A body or a file that is compressed with gzip cannot be decompressed.",
    "invalid_request": "A field is missing, unknown or out of range, or two fields conflict.",
    "invalid_expression": "An expression cannot be parsed.",
    "unknown_parameter": "A target names a parameter that the model doesn't have.",
    "no_closed_form": "The method `analytic` was asked for, but this estimate needs the sampler.",
    "needs_queue": "The request needs the sampler or too much time for `/estimate/sync`.",
    "idempotency_key_reused": "This `Idempotency-Key` came with another body or `callback_url`.",
    "limit_exceeded": "The request is over a limit on size. The message names the setting.",
    "memory_limit_exceeded": "The work needed more memory than it is allowed.",
    "time_limit_exceeded": "The work took longer than it is allowed.",
}
_FILE = {
    "unsupported_file": "The file is not CSV, TSV, Excel (.xlsx), Parquet, Stata or JSON.",
    "unreadable_file": "The file is damaged, or cannot be opened.",
    "malformed_file": "A text file has an unclosed quotation mark, a zero byte or too long a line.",
    "unknown_encoding": "The text cannot be decoded. Set `reading.encoding`.",
    "no_data": "The file has no rows of data.",
    "no_header": "The file has no row of column names.",
    "ambiguous_header": "It is unclear where the header ends and the data begins.",
    "ambiguous_sheet": "The workbook has several sheets with data. Set `reading.sheet`.",
    "unknown_sheet": "The workbook has no sheet of that name.",
    "ambiguous_totals": "A row looks like totals. Set `reading.totals_row`.",
    "second_table": "Another table follows the first in the same file.",
    "ragged_rows": "A line has more or fewer cells than the header has names.",
}
_TABLE = {
    "invalid_data": "The data has none of the accepted shapes, or gives one date two rates.",
    "unknown_column": "The request names a column or an asset that the data doesn't have.",
    "ambiguous_column": "A name could mean more than one column.",
    "ragged_columns": "The columns differ in length.",
    "not_a_number": "A cell that must be a number is not one.",
    "not_numeric": "An array that was given in Python doesn't hold numbers.",
    "ambiguous_number": "A number's decimal mark is unclear. Set `reading.decimal`.",
    "mixed_units": "The cells of one column have different units, such as percent and dollars.",
    "infinite_value": "A cell is infinite.",
    "not_finite": "A number is beyond ±1e100, or an array that was given in Python has a gap.",
    "not_a_label": "A cell that must be a category is not one.",
    "ambiguous_label": "A label may mark a gap, or differs from another only in case.",
    "not_a_date": "A cell that must be a date is not one.",
    "ambiguous_date": "The order of day and month is unclear. Set `reading.date_order`.",
    "duplicate_dates": "A date occurs more than once in a series, or for one asset or unit.",
    "unmentioned_dates": "Dates are out of order, or would count as an asset. Set `date_column`.",
    "missing_values": "A used column has a gap, and `missing` doesn't allow for it.",
    "undefined_term": "An expression over columns is undefined in a row or at a point of `at`.",
    "invalid_outcome": "The outcome has values that this kind of regression cannot have.",
    "invalid_weights": "A row's weight is negative or infinite, or a frequency is not whole.",
    "implausible_input": "The numbers cannot be what the request says they are.",
}
_MODEL = {
    "too_few_rows": "There are too few rows for the model.",
    "constant_column": "A column that must vary has one value only.",
    "collinear_columns": "A column or an asset is an exact linear function of others.",
    "duplicate_role": "A column is listed twice, or has two roles that exclude each other.",
    "perfect_fit": "The regressors explain the outcome exactly, so there is no error to estimate.",
    "under_identified": "An equation has too few instruments.",
    "one_cluster": "Clustered standard errors need at least two clusters.",
    "invalid_covariance": "A covariance matrix has the wrong shape, or no data could have it.",
    "infeasible_limits": "No portfolio meets all the limits, or an account cannot raise its cash.",
    "undefined_target": "A target divides by zero, or is undefined on over 5% of the draws.",
    "numerical_failure": "The answer overflows, or no solver found one that passed its check.",
}
_UNAVAILABLE = {
    "busy": "The API holds too many bodies at once, or your key is past its share of them.",
    "queue_full": "Too many jobs are waiting.",
    "storage_full": "Redis has no room for the job or its result.",
    "queue_unavailable": "Redis cannot be used. The message says why.",
    "no_workers": "No worker is alive. Only `/health/ready` gives this code; jobs wait.",
    "api_unavailable": "The API cannot start. The service's log says why.",
    "unsupported_job_version": "A later release stored this job.",
}

ERROR_GROUPS = [
    ErrorGroup("The request", _REQUEST),
    ErrorGroup("The file", _FILE),
    ErrorGroup("The table", _TABLE),
    ErrorGroup("The model", _MODEL),
    ErrorGroup(
        "HTTP",
        {
            "body_incomplete": "The client left before the body's end.",
            "client_left": "The client left before the answer. Only the log shows this code.",
        },
        400,
    ),
    ErrorGroup("HTTP", {"unauthorized": "The API key is missing or unknown."}, 401),
    ErrorGroup(
        "HTTP",
        {
            "job_not_found": "The caller has no such job, or the id is mistyped.",
            "request_not_kept": "The release that accepted this job did not keep its request.",
            "not_found": "There is no such route.",
        },
        404,
    ),
    ErrorGroup("HTTP", {"method_not_allowed": "The route doesn't take this method."}, 405),
    ErrorGroup("HTTP", {"body_timeout": "The body stopped arriving."}, 408),
    ErrorGroup("HTTP", {"body_too_large": "The body is over `MELO_MAX_BODY_BYTES`."}, 413),
    ErrorGroup(
        "HTTP",
        {
            "unsupported_encoding": "The body's `Content-Encoding` is not gzip.",
            "unsupported_media_type": "An upload is not a multipart form.",
        },
        415,
    ),
    ErrorGroup("HTTP", {"rate_limited": "The key has sent too many requests this minute."}, 429),
    ErrorGroup(
        "The service",
        {
            "internal_error": "The service failed unexpectedly. Its log has the place.",
            "attempts_exhausted": "The process that ran the job died on every attempt.",
            "input_lost": "Redis no longer has the job's input. Submit it again.",
        },
        500,
    ),
    ErrorGroup("The service", _UNAVAILABLE, 503),
]

ERROR_CODES = {code for group in ERROR_GROUPS for code in group.meanings}
