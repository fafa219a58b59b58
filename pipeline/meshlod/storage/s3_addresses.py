"""The address by which a browser reaches an S3 bucket.

Neuroglancer turns s3://BUCKET into https://BUCKET.s3.amazonaws.com. Amazon's certificate does not cover
that if the name has a dot, and the name leads nowhere for regions that opened after March 2019.
"""

import re
from functools import lru_cache
from typing import Any

import botocore.exceptions as boto

from meshlod.storage.s3_client import headers

_AMAZON = re.compile(r"https://s3([.-][\w-]+)?\.amazonaws\.com(\.cn)?")
_OLDER_REGION = re.compile(
    r"us-(east|west)-[12]|(ca|eu)-central-1|sa-east-1|eu-west-[123]|eu-north-1"
    r"|ap-south-1|ap-northeast-[123]|ap-southeast-[12]"
)


def bucket_address(client: Any, bucket: str, given_endpoint: str | None, ask: bool) -> str:
    """With `ask`, Amazon is asked for the bucket's region. Otherwise it is taken to be the client's."""
    endpoint = re.sub("//.*@", "//", given_endpoint or client.meta.endpoint_url).rstrip("/")
    if not given_endpoint and _AMAZON.fullmatch(endpoint):
        return amazon_address(bucket, (ask and _stated_region(client, bucket)) or client.meta.region_name)
    if (client.meta.config.s3 or {}).get("addressing_style") == "virtual":
        return endpoint.replace("://", f"://{bucket}.", 1)
    return f"{endpoint}/{bucket}"


def amazon_address(bucket: str, region: str) -> str:
    host = f"s3.{region}.amazonaws.com{'.cn' if region.startswith('cn-') else ''}"
    if not re.fullmatch(r"[a-z0-9-]+", bucket):
        return f"https://{host}/{bucket}"
    return f"s3://{bucket}" if _OLDER_REGION.fullmatch(region) else f"https://{bucket}.{host}"


@lru_cache(maxsize=64)
def _stated_region(client: Any, bucket: str) -> str | None:
    """Amazon names it even when it refuses the request."""
    try:
        answer = client.head_bucket(Bucket=bucket)
    except boto.ClientError as refusal:
        answer = refusal.response
    except boto.BotoCoreError:
        return None
    region = headers(answer).get("x-amz-bucket-region", "")
    return region if re.fullmatch(r"[a-z0-9-]+", region) else None
