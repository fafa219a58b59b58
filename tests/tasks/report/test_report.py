import json
import urllib.request

import pytest

from meshlod.dataset import open_dataset
from meshlod.errors import ConfigError
from support.browser import browser
from support.runs import finish, published, start

HOSTILE = "<img src=x onerror=alert(1)> & <script>.ply"


def test_the_report_lies_beside_the_dataset_and_agrees_with_it(build, sources, out, tmp_path, reference):
    (sources / f"{2**63 + 1}.ply").write_bytes(b"")
    build(sources, out)
    assert published(out) == reference
    report, dataset = json.loads((tmp_path / "out.report.json").read_text()), open_dataset(out)
    assert [report[key] for key in ("version", "found", "built", "failed")] == [1, 13, 12, 1]
    assert report["failures"][0]["id"] == str(2**63 + 1)
    manifests = [dataset.manifest(segment) for segment in dataset.ids()]
    for lod, level in enumerate(report["levels"]):
        having = [manifest for manifest in manifests if manifest.levels > lod]
        assert level["bytes"] == sum(manifest.level_sizes[lod] for manifest in having)
        assert level["largest_error_nm"] == max(float(manifest.lod_scales[lod]) for manifest in having)
    assert len(report["levels"]) == max(manifest.levels for manifest in manifests) > 1
    assert int(report["largest"][0]["id"]) == max(dataset.ids(), key=lambda n: dataset.manifest(n).data_size)
    assert len(report["slowest"]) == 10
    assert {"read", "decimate", "encode", "write"} <= report["stage_seconds"].keys()


def test_a_report_is_never_saved_over_a_source(build, sources, out):
    with pytest.raises(ConfigError, match=r"report must name a \.json file"):
        build(sources, out, report=sources / "1.ply")


def test_the_page_stands_alone_and_names_stay_text(build, sources, out, tmp_path):
    (sources / HOSTILE).write_text("<b>junk</b>")
    build(sources, out, report_html="report.html")
    with browser() as chromium:
        page, requests = chromium.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        text = page.inner_text("body")
        assert page.locator("img, script, td b").count() == 0
        assert page.locator("svg").count() == 2
    assert len(requests) == 1
    for expected in (HOSTILE, "What failed", "Time by stage", "Size against error", "Slowest", "Largest"):
        assert expected in text


def test_build_can_go_on_to_serve_the_result(sources, out, monkeypatch):
    monkeypatch.setenv("BROWSER", "true")
    process = start("build", sources, "-o", out, "--view")
    link = next(line for line in process.stdout if line.startswith("http://127.0.0.1:"))
    with urllib.request.urlopen(link.strip()) as response:
        assert response.status == 200
    process.terminate()
    finish(process)
