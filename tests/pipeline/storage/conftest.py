from support.buckets import bucket, gcs, s3  # noqa: F401
