"""Jobs: their record in Redis, which is the source of truth, and the Celery worker."""
