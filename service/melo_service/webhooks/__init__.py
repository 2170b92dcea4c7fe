"""Announces the end of a job at its `callback_url`, as Standard Webhooks specifies."""
