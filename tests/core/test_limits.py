import subprocess
import sys

import pytest

from geocrust.core.runtime.limits import _cgroup_allowances


def lay(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_a_batch_jobs_limit_is_found_above_the_tasks_group(tmp_path):
    job = "sys/fs/cgroup/slurm/job_7"
    files = {"proc/self/cgroup": "0::/slurm/job_7/step_0\n"}
    for group, limit in ((job, "8000"), (f"{job}/step_0", "max")):
        files[f"{group}/memory.max"] = limit
        files[f"{group}/memory.current"] = "3000"
        files[f"{group}/memory.stat"] = "anon 2500\nactive_file 100\ninactive_file 400\n"
    lay(tmp_path, files)
    assert list(_cgroup_allowances(tmp_path)) == [5500]


def test_a_containers_limit_is_found_in_the_older_layout(tmp_path):
    group = "sys/fs/cgroup/memory"
    files = {
        "memory.limit_in_bytes": "4000",
        "memory.usage_in_bytes": "1000",
        "memory.stat": "total_inactive_file 50",
    }
    lay(tmp_path, {f"{group}/{name}": text for name, text in files.items()})
    lay(tmp_path, {"proc/self/cgroup": "5:cpu:/docker/abc\n4:memory:/docker/abc\n"})
    assert list(_cgroup_allowances(tmp_path)) == [3050]


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_the_processs_own_limit_counts():
    script = (
        "import resource, geocrust; resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)); "
        "geocrust.require_memory(1.5e9, 'the grid')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "the grid needs 1.5 GB of memory" in done.stderr
