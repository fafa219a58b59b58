# From and to Google Cloud Storage. Credentials come from `gcloud auth application-default login` or
# GOOGLE_APPLICATION_CREDENTIALS. docs/buckets.md has the bucket's CORS setting.
sources: gs://my-bucket/meshes
output: gs://my-bucket/segmentation/mesh_lod

# Name the meshes in this volume's info, so that its layer shows them.
link_volume: gs://my-bucket/segmentation

# The report holds source paths, so it stays on this machine.
report: gcs.report.json
