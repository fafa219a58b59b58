# From and to Amazon S3. Credentials come from the usual places, such as AWS_ACCESS_KEY_ID and
# AWS_SECRET_ACCESS_KEY, and never from this file. docs/buckets.md has the bucket's CORS setting.
sources: s3://my-bucket/meshes
output: s3://my-bucket/meshes-lod

# For another server that speaks S3, set AWS_ENDPOINT_URL, or name it here:
# output: s3://https://s3.example.org/my-bucket/meshes-lod

# The report holds source paths, so it stays on this machine.
report: s3.report.json
