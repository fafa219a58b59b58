from meshlod.storage import notices, options
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.clusters.task import Task
from support.runs import wait_until


def test_options_reach_workers_and_notices_come_back(monkeypatch, tmp_path):
    def work():
        notices.say("Waiting for a test's bucket.")
        notices.note("Something for the report.")
        wait_until((tmp_path / "heard").exists, 60)
        return options.current().retry_seconds

    def steer(executor):
        step = executor.start(lambda: options.current().retry_seconds)
        return executor.fetch([step], float)[0]

    monkeypatch.setattr(options, "_configured", options.StorageOptions(retry_seconds=77))
    results = []
    notices.drain()
    with LocalCluster(1) as cluster, notices.listening((tmp_path / "heard").write_text):
        for call in (steer, work):
            task = Task("work", call, results.append, list, steers=call is steer)
            Dispatcher(cluster, lambda: None).run([task], 1)
    assert results == [77, 77]
    assert (tmp_path / "heard").read_text() == "Waiting for a test's bucket."
    assert notices.drain() == ["Something for the report."]
