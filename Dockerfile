FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

WORKDIR /source
COPY requirements/runtime.txt requirements/
RUN pip install --requirement requirements/runtime.txt
COPY pyproject.toml README.md ./
COPY melo_engine melo_engine
COPY service service
RUN pip install --no-deps .

RUN useradd --uid 10001 --create-home melo
USER 10001
WORKDIR /home/melo

ENV MELO_HOST=0.0.0.0
EXPOSE 8000
CMD ["melo", "serve"]
