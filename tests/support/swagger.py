"""Drives Swagger UI as a person would."""


def open_swagger(page, url):
    page.set_default_timeout(60_000)
    page.goto(url)


def execute(page, operation_id, file=None, **parameters):
    """Open an operation, fill in its parameters and press Execute; the API's response."""
    # Swagger draws every open operation again at each step.
    for opened in page.locator(".opblock.is-open .opblock-summary-control").all():
        opened.click()
    block = page.locator(f".opblock[id$='-{operation_id}']")
    block.locator(".opblock-summary-control").click()
    if file:
        block.locator("input[type=file]").set_input_files(file)
    for name, value in parameters.items():
        field = block.locator(f"tr[data-param-name='{name}'] input")
        field.fill(value)
        # Swagger UI takes a moment to read a field.
        page.wait_for_timeout(500)
    with page.expect_response(lambda response: response.request.resource_type == "fetch") as answer:
        block.locator("button.execute").click()
    block.locator(".live-responses-table").wait_for()
    return answer.value
