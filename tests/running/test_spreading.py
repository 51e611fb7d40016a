import os
import signal
import threading

import pytest
from helpers import CONFIG, assert_same, cli, exhaustive, wait_for, write_config

import rtpsim
from rtpsim import InputError
from rtpsim.running.shards import Shard


def shards(count, **settings):
    for number in range(count):
        rtpsim.simulate(CONFIG, shard=f"{number}/{count}", output=f"{number}.h5", **settings)
    return [f"{number}.h5" for number in range(count)]


@pytest.mark.parametrize(
    "settings", [{}, {"walkers": 2}, {"sweep": {"states.active.speed": [1, 2]}}]
)
def test_shards_merge_in_any_order_into_the_single_run(settings):
    first, second, third = shards(3, **settings)
    rtpsim.merge([third, first], output="some.h5", partial=True)
    merged = rtpsim.merge([second, "some.h5"], output="all.h5")
    assert merged.complete
    assert_same(
        rtpsim.load("all.h5"),
        rtpsim.simulate(CONFIG, **settings),
        rtol=1e-6 if merged.walkers > 2 else 1e-5,
    )


def test_merge_names_what_is_wrong():
    files = shards(5)
    assert "shards 1-2, 4 of 5" in cli("merge", files[0], files[3], "-o", "all.h5", status=2).stderr
    with pytest.raises(InputError, match=r"1\.h5 overlaps"):
        rtpsim.merge([*files, files[1]])
    rtpsim.simulate(CONFIG, shard="4/5", output=files[4], force=True, seed=8)
    with pytest.raises(InputError, match=r"different configs: seed \(7 → 8\)"):
        rtpsim.merge(files)
    assert "partial result" in cli("merge", files[0], files[3], "-o", "all.h5", "--partial").stdout
    assert_same(rtpsim.simulate(CONFIG, output="all.h5"), rtpsim.simulate(CONFIG))


def test_shards_need_a_seed():
    with pytest.raises(InputError, match="share one seed"):
        rtpsim.simulate(CONFIG, seed=None, shard="0/2")


def test_the_shard_comes_from_a_slurm_array(monkeypatch):
    for name, value in {"ID": 7, "MIN": 1, "MAX": 10, "STEP": 3, "COUNT": 4}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    assert (Shard.parse("slurm"), Shard.parse("slurm/20")) == ((2, 4), (7, 20))
    monkeypatch.setenv("SLURM_ARRAY_TASK_COUNT", "3")
    with pytest.raises(InputError, match="gaps"):
        Shard.parse("slurm")


@exhaustive
def test_two_devices_give_the_single_run():
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=2"
    assert (
        "2 × cpu"
        in cli("run", write_config(), "--batch-size", 4096, env={"XLA_FLAGS": flags}).stdout
    )
    assert_same(rtpsim.load("walk.h5"), rtpsim.simulate(CONFIG), rtol=1e-11)


@exhaustive
def test_a_dask_cluster_that_loses_a_worker_gives_the_single_run():
    from distributed import Client, LocalCluster

    single, tasks, finished = rtpsim.simulate(CONFIG, walkers=10**6), [], threading.Event()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_port": 0,
    }
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill_midway():
            wait_for(lambda: os.path.exists("walk.h5") and rtpsim.load("walk.h5").walkers > 10**5)
            tasks.append(rtpsim.load("walk.h5").walkers)
            os.kill(victim, signal.SIGKILL)
            while not finished.wait(0.01):
                tasks.append(len(cluster.scheduler.tasks))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        try:
            result = rtpsim.simulate(
                CONFIG,
                walkers=10**6,
                scheduler=client,
                output="walk.h5",
                batch_size=8192,
                checkpoint_interval=0.1,
            )
        finally:
            finished.set()
            killer.join()
        assert (
            "Dask"
            in cli(
                "run", write_config(), "-o", "small.h5", "--scheduler", cluster.scheduler_address
            ).stdout
        )
    assert tasks[0] < 10**6
    assert max(tasks[1:]) <= 12  # of 123 in all
    assert_same(result, single, rtol=1e-11)
