"""A job as one HTML page, with no scripts and no outside assets: what all models' pages share."""
