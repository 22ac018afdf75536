"""Limits read from made-up /proc and /sys trees."""

from hpc_hmle.parallel.cgroups import cpu_quotas, memory_limits

VERSION_1 = """\
25 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw
33 32 0:30 {top} /sys/fs/cgroup/cpu,cpuacct rw,nosuid shared:9 - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {top} /sys/fs/cgroup/cpuset rw,nosuid - cgroup cgroup rw,cpuset
36 32 0:33 {top} /sys/fs/cgroup/memory rw,nosuid - cgroup cgroup rw,memory
42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"""
VERSION_2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


def by_name(limits: dict) -> dict[str, float]:
    return {group.name: limit for group, limit in limits.items()}


def test_without_proc_there_are_no_limits(lay_out) -> None:
    assert cpu_quotas() == memory_limits() == {}


def test_version_2_counts_the_groups_above(lay_out) -> None:
    lay_out(
        {
            "proc/self/cgroup": "0::/job/step/task",
            "proc/self/mountinfo": VERSION_2,
            "sys/fs/cgroup/job/cpu.max": "250000 100000",
            "sys/fs/cgroup/job/memory.max": "8000",
            "sys/fs/cgroup/job/step/memory.max": "6000",
            "sys/fs/cgroup/job/step/task/cpu.max": "max 100000",
            "sys/fs/cgroup/job/step/task/memory.max": "max",
            "sys/fs/cgroup/other/memory.max": "10",
        }
    )
    assert by_name(cpu_quotas()) == {"job": 2.5}
    assert by_name(memory_limits()) == {"job": 8000, "step": 6000}


def test_version_1_has_a_hierarchy_for_each_controller(lay_out) -> None:
    lay_out(
        {
            "proc/self/cgroup": "4:memory:/job/step\n2:cpu,cpuacct:/batch\n3:cpuset:/other\n0::/",
            "proc/self/mountinfo": VERSION_1.format(top="/"),
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/cpu,cpuacct/batch/cpu.cfs_quota_us": "150000",
            "sys/fs/cgroup/cpu,cpuacct/batch/cpu.cfs_period_us": "50000",
            "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "8000",
            "sys/fs/cgroup/memory/job/step/memory.limit_in_bytes": "9223372036854771712",
        }
    )
    assert by_name(cpu_quotas()) == {"batch": 3}
    assert by_name(memory_limits()) == {"job": 8000}


def test_a_container_mounts_only_its_own_subtree(lay_out) -> None:
    lay_out(
        {
            "proc/self/cgroup": "4:memory:/docker/a b",
            "proc/self/mountinfo": VERSION_1.format(top=r"/docker/a\040b"),
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "8000",
        }
    )
    assert by_name(memory_limits()) == {"memory": 8000}


def test_a_group_outside_the_mounted_subtree_is_not_ours(lay_out) -> None:
    lay_out(
        {
            "proc/self/cgroup": "0::/../elsewhere",
            "proc/self/mountinfo": VERSION_2,
            "sys/fs/cgroup/memory.max": "8000",
        }
    )
    assert memory_limits() == {}
